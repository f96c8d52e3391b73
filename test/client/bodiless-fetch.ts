/** Responses that have `text()` and no `body`. */
export async function bodilessFetch(url, init): Promise<Response> {
  const response = await fetch(url, init);
  const { ok, status, headers } = response;
  return { ok, status, headers, text: () => response.text() } as Response;
}

/** As in React Native, the response comes only once it is complete. */
export async function wholeFetch(url, init): Promise<Response> {
  const response = await bodilessFetch(url, init);
  const text = await response.text();
  return { ...response, text: async () => text };
}
