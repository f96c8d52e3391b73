// This module makes stages whose memory an encoder can save and restore.
import type { Stage, StatefulStage } from './format.js';

/** All that `stage` remembers must be in `state`, and be read from there each time: a restore replaces its fields. */
export function withState(state: object, stage: Stage): StatefulStage {
  return Object.assign(stage, { state });
}
