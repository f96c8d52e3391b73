// This module names a lane: one run's events for one endpoint.
import type { RunKey } from '#libs/events';

export interface LaneKey {
  endpoint_id: string;
  run_id: RunKey;
}
