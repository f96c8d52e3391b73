// This module says what is wrong with a key that was pasted with more, or less, than the key.

type Mistake = [pattern: RegExp, advice: string];

/** A key is printable ASCII without spaces, so none has these. */
const IMPOSSIBLE: Mistake[] = [
  [/[‘’‚“”„«»]/, 'That has curly quotes. Paste the key without them.'],
  [/^(authorization:\s*)?bearer\s/i, 'Paste only the key, without "Bearer".'],
  [/\s/, 'That has a space or a line break inside, which no key has. Paste only the key, in one piece.'],
  [/[…•●]/, 'That is a shortened or masked key. Paste the whole key.'],
  [/[‐-―−]/, 'That has a long dash, which an editor may have made of a hyphen. Copy the key from its source.'],
  [/[^!-~]/, 'That has a character that no key has. Check the keyboard layout, or copy the key from its source.'],
];

/** An operator may choose a key like these, so they count only once the server has refused it. */
const UNLIKELY: Mistake[] = [
  [/^["'`<]|["'`>]$/, 'Paste the key without the quotes or brackets around it.'],
  [/^RUNFEED_\w+=/, 'Paste only what follows the equals sign.'],
  [/^https?:\/\//, "That is a link. Open it in the browser's address bar."],
  [/[.,;]$/, 'Check whether the punctuation at its end belongs to it.'],
];

const adviceOf = (mistakes: Mistake[], key: string): string | undefined =>
  mistakes.find(([pattern]) => pattern.test(key))?.[1];

/** Drops what the user cannot see: space around the key, and characters of no width. */
export const cleanKey = (pasted: string): string => pasted.replace(/\p{Cf}/gu, '').trim();

export const whyNoKey = (key: string): string | undefined => (key ? adviceOf(IMPOSSIBLE, key) : 'Enter a key.');

export const adviceOnRefused = (key: string): string | undefined => adviceOf(UNLIKELY, key);
