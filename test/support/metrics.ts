/** An app's `/metrics`, by name and labels as they are written there. */
export async function scrape(url: string): Promise<Record<string, number>> {
  const response = await fetch(`${url}/metrics`, { headers: { connection: 'close' } });
  if (!response.ok) throw new Error(`/metrics answered ${response.status}`);
  const samples = [...(await response.text()).matchAll(/^([^#\s]\S*) (\S+)$/gm)];
  return Object.fromEntries(samples.map(([, name, value]) => [name, Number(value)]));
}
