/** This module adds events to the view of a run, which is what a UI shows. */
import { RunFold, type Envelope, type RunView } from '#libs/events';
import { parse } from './json.js';

/** Takes events into a view. One it has already is ignored, as is an unknown type. Give many at once where you can. */
export function reduce(before: RunView, given: Envelope | readonly Envelope[]): RunView {
  return reduceWith(before, given);
}

/** Apart from `reduce`, which may be given to `Array.reduce` and would then get an index as its third argument. */
export function reduceWith(before: RunView, given: Envelope | readonly Envelope[], parseJson = parse): RunView {
  const fold = new RunFold(parseJson, before);
  let { sequence } = before;
  for (const event of [given].flat()) {
    if (event.sequence <= sequence) continue;
    fold.add(event);
    sequence = event.sequence;
  }
  return sequence === before.sequence ? before : fold.view();
}
