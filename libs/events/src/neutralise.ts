// This module makes users' text safe to print, by escaping the characters that could control a terminal.

/** Control characters but tab and line feed, and the marks that reorder text. */
const UNSAFE = /[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Event text is untrusted, and a terminal obeys what it is shown. */
export function neutralise(text: string): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replaceAll('\r\n', '\n').replace(UNSAFE, escape);
}
