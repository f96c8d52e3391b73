/** Follows how far a run's agent says that it has read its inbox. */
import type { FoldedEvent, ReadMark } from './run-view.js';
import { amountOf, fieldsOf } from './values.js';

/** The marks after one more event. There are none until the agent has reported, which not every emitter does. */
export function marksAfter(marks: ReadMark[] | undefined, event: FoldedEvent): ReadMark[] | undefined {
  const { type, sequence } = event;
  const data = fieldsOf(event.data);
  // The next attempt is given again what was taken after the checkpoint.
  if (type === 'run.resumed') return marks?.filter(([at]) => at <= amountOf(data.checkpoint_sequence));
  if (type !== 'inbox.read') return marks;
  const through = Math.min(amountOf(data.sequence), sequence);
  return through > readThrough(marks) ? [...(marks ?? []), [sequence, through]] : (marks ?? []);
}

/** Whether the agent has taken the message with this sequence, or null if it does not report that. */
export function isRead(marks: ReadMark[] | undefined, sequence: number): boolean | null {
  return marks ? sequence <= readThrough(marks) : null;
}

export function readThrough(marks: ReadMark[] | undefined): number {
  return marks?.at(-1)?.[1] ?? 0;
}
