// This module finds what is new in an answer that a system gives a second time.

/**
 * Some systems give their answer again at the end, and some give it only there. Which it is may show only in an
 * earlier request, so such a `message.completed` is marked with `data.restates`, and whoever reads the run decides.
 */

/** `answer` counts unless the text already ends with it. `output` may be a mere status, and counts only as the sole text. */
export type Restates = 'answer' | 'output';

export function isRestates(value: unknown): value is Restates {
  return value === 'answer' || value === 'output';
}

/** What a restatement adds to a run's `text`, whose last deltas, not yet completed, are `streamed`. */
export function missingText(restates: Restates, whole: string, text: string, streamed: string): string {
  if (restates === 'output') return text.trim() === '' ? whole : '';
  if (text.trimEnd().endsWith(whole.trim())) return '';
  return whole.startsWith(streamed) ? whole.slice(streamed.length) : whole;
}
