// This module reads the labels that a user typed into one box.

/** Only a further `name:value` ends a value, so one may hold spaces and colons. */
export function splitLabels(text: string): string[] {
  return text
    .trim()
    .split(/(?:,\s*|\s+)(?=[a-z_][\w.-]*:[^\s/])/i)
    .filter(Boolean);
}
