// This module helps to turn what a form holds into a request.

/** Only what was edited is sent, so that a change that someone else made meanwhile stays. */
export function changedFields(before: Record<string, unknown>, after: Record<string, unknown>): object {
  const isChanged = ([name, value]: [string, unknown]): boolean =>
    JSON.stringify(value) !== JSON.stringify(before[name]);
  return Object.fromEntries(Object.entries(after).filter(isChanged));
}

/** What is no number stays text, so that the server's refusal can quote it. */
export function numberIn(text: string): number | string | undefined {
  if (!text.trim()) return undefined;
  return Number.isFinite(Number(text)) ? Number(text) : text;
}
