// This module names what the server stores in place of a secret.

export const REDACTED = '[REDACTED]';

/** Whether `stored` is `text`, or could be what redaction left of it. */
export function mayBeRedactionOf(stored: string, text: string): boolean {
  const [first, ...between] = stored.split(REDACTED) as [string, ...string[]];
  const last = between.pop();
  if (last === undefined) return stored === text;
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const part of between) {
    const found = text.indexOf(part, at + 1);
    if (found === -1) return false;
    at = found + part.length;
  }
  return text.length - last.length > at && text.endsWith(last);
}
