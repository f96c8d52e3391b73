// This module queues webhooks from Postgres, for events that a wiped or restored log lost before they were routed.
import type { RunKey } from '#libs/events';
import type { RecordHeader } from '#libs/log';
import { raiseLaneTargets, selectHeadsSince, type LaneTarget, type Store, type StoredHead } from '#libs/store';
import type { EndpointCache, EndpointIndex } from './endpoint-index.js';

const RUNS_AT_ONCE = 200;

/** Takes the runs of a stream that were written from `since` on. Doing it again changes nothing. */
export async function routeStored(
  store: Store,
  endpoints: EndpointCache,
  stream: number,
  since: number,
): Promise<void> {
  for (let after: RunKey | undefined; ;) {
    const heads = await selectHeadsSince(store, stream, new Date(since), after, RUNS_AT_ONCE);
    if (heads.length === 0) return;
    const indexes = await endpoints.indexesFor(heads.map(({ run_id }) => run_id));
    await raiseLaneTargets(
      store,
      heads.flatMap((head) => lanesOf(head, indexes, stream)),
    );
    after = heads.at(-1)!.run_id;
  }
}

/** A lane that exists keeps its cursor. A new one begins with the run, since only the log knew when each event came. */
function lanesOf({ run_id, log_head, updated_at }: StoredHead, indexes: EndpointIndex[], stream: number): LaneTarget[] {
  const { state } = JSON.parse(log_head) as RecordHeader;
  if (state.deleted || state.sequence === 0) return [];
  return indexes
    .flatMap((index) => index.groupsFor(run_id, state))
    .flatMap((group) => group.endpoints)
    .filter(({ log_start }) => (log_start[stream]?.time ?? 0) <= updated_at.getTime())
    .map(({ id }) => ({ endpoint_id: id, run_id, cursor: 0, target: state.sequence }));
}
