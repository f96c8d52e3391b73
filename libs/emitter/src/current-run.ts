import { places } from './context.js';
import type { Run } from './run.js';

/** The run that the caller is inside of, however deep in the call stack. */
export function currentRun(): Run | undefined {
  return places.getStore()?.run;
}
