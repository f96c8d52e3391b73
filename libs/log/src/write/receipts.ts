// This module compares a request with the receipt of its idempotency key: which of its events are repeats, and what
// the receipt says afterwards.
import { countEvents, RunfeedError, skipEvents, type DraftOrPack } from '#libs/events';
import type { AppendResult, Idempotency } from './append-request.js';
import type { OffsetGap, Receipt } from '../storage/record.js';

/** Every record carries them, so the oldest are joined. That can refuse a repeat, but never drops an event. */
const MAX_GAPS = 4;

/** The events that are no repeats. Throws if one of the others was never stored. */
export function notYetTaken(
  events: readonly DraftOrPack[],
  sent: Idempotency,
  [, taken, , , fingerprint, gaps = []]: Receipt,
): readonly DraftOrPack[] {
  if (fingerprint && sent.fingerprint && fingerprint !== sent.fingerprint) {
    throw new RunfeedError(
      'idempotency_key_reused',
      'This Idempotency-Key was already used on this run for other events.',
    );
  }
  const eventsFrom = (offset: number): readonly DraftOrPack[] => {
    const skipped = Math.max(0, offset - sent.offset);
    return sent.measure ? sent.measure.after(skipped) : skipEvents(events, skipped);
  };
  const gap = gaps.find(([from, to]) => countEvents(eventsFrom(from)) > countEvents(eventsFrom(to)));
  if (gap) throw overtaken(gap);
  return eventsFrom(taken);
}

/** A gap is allowed, since an emitter goes on past a batch that was refused. */
export function nextReceipt(
  key: string,
  before: Receipt | undefined,
  { offset, fingerprint, measure }: Idempotency,
  eventsSent: number,
  { first, last, ignored }: AppendResult,
): Receipt {
  const size = (measure?.size ?? eventsSent) - ignored;
  let taken = before?.[1] ?? 0;
  let gaps = before?.[5] ?? [];
  if (size > 0) {
    if (offset > taken) gaps = [...gaps, [taken, offset]];
    if (gaps.length > MAX_GAPS) gaps = [[gaps[0]![0], gaps[1]![1]], ...gaps.slice(2)];
    taken = Math.max(taken, offset + size);
  }
  if (gaps.length > 0) return [key, taken, first ?? 0, last ?? 0, fingerprint ?? '', gaps];
  return fingerprint ? [key, taken, first ?? 0, last ?? 0, fingerprint] : [key, taken, first ?? 0, last ?? 0];
}

/** Whether the run has taken this request, or its start. A key with a fingerprint stands for one request alone. */
export function isRetry(sent: Idempotency | undefined, receipt: Receipt | undefined): boolean {
  if (!sent || !receipt) return false;
  const [, taken] = receipt;
  return taken > sent.offset || sent.fingerprint !== undefined;
}

function overtaken([from, to]: OffsetGap): RunfeedError {
  return new RunfeedError(
    'batch_overtaken',
    `A batch at offset ${to} was stored before the one at offset ${from} came, so this one cannot be stored in order. ` +
      'Send one batch of a run at a time. To add the missing events at the end, send them under a new key.',
  );
}
