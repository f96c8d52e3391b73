// This module names a lane: one run's events for one endpoint.

export interface LaneKey {
  endpoint_id: string;
  run_id: string;
}
