// This module finds the endpoints that want the log records from dispatcher.ts, and notes in Postgres how far each lane
// (one endpoint and one run) has to send. lane-pool.ts picks those lanes up.
import pLimit from 'p-limit';
import { keyText, type StoredEvent } from '#libs/events';
import { parseDeltas, runKeysOf, sequenceBefore, type ConsumedBatch, type LogRecord, type RunLog } from '#libs/log';
import type { Advance } from '#libs/runtime';
import {
  insertDeferredTargets,
  raiseLaneTargets,
  selectExistingLanes,
  selectTroubled,
  type DeferredTarget,
  type LaneKey,
  type LaneTarget,
  type LogMark,
  type Store,
} from '#libs/store';
import { isCorruptData } from '../corrupt-data.js';
import type { EndpointCache } from './endpoint-index.js';

const CONCURRENT_LOOKUPS = 32;
/** A batch with more lanes of troubled endpoints than this leaves them to route-deferred.ts. */
const MOST_TROUBLED_LANES = 64;

export interface Owed {
  /** Its cursor is the start of the earliest matching record in the batch. */
  lane: LaneTarget;
  /** The log position after which the endpoint is owed events. */
  start: number;
}

/** Raises each lane's target to its last matching event, and says if there was any. Order and repeats do not matter. */
export async function routeBatch(
  log: RunLog,
  store: Store,
  endpoints: EndpointCache,
  batch: ConsumedBatch,
  advance?: Advance,
): Promise<boolean> {
  const owed = await findOwed(log, endpoints, batch);
  if (owed.length === 0) return false;
  const deferred = await findDeferred(store, owed);
  const lanes = await rewoundLanes(
    log,
    store,
    owed.filter((each) => !deferred.has(each)),
  );
  await store.transaction(async (sql) => {
    await advance?.(sql);
    if (deferred.size > 0) await insertDeferredTargets(sql, asDeferredTargets([...deferred]));
    await raiseLaneTargets(sql, lanes);
  });
  return true;
}

async function findDeferred(store: Store, owed: Owed[]): Promise<Set<Owed>> {
  if (owed.length <= MOST_TROUBLED_LANES) return new Set();
  const troubled = await selectTroubled(store, [...new Set(owed.map(({ lane }) => lane.endpoint_id))]);
  const deferrable = owed.filter(({ lane }) => troubled.has(lane.endpoint_id));
  return new Set(deferrable.length > MOST_TROUBLED_LANES ? deferrable : []);
}

function asDeferredTargets(owed: Owed[]): DeferredTarget[] {
  const targets = new Map<string, DeferredTarget>();
  for (const { lane, start } of owed) {
    const { endpoint_id, run_id, cursor, target } = lane;
    const name = `${keyText(run_id)} ${cursor} ${target}`;
    const shared = targets.get(name) ?? { run_id, cursor, target, starts: {} };
    shared.starts[endpoint_id] = start;
    targets.set(name, shared);
  }
  return [...targets.values()];
}

/** Widens what is known of the same lane. */
export function merge(owed: Map<string, Owed>, more: Owed): void {
  const { lane } = more;
  const name = keyOf(lane);
  const known = owed.get(name)?.lane ?? lane;
  lane.cursor = Math.min(lane.cursor, known.cursor);
  lane.target = Math.max(lane.target, known.target);
  owed.set(name, more);
}

async function findOwed(log: RunLog, cache: EndpointCache, batch: ConsumedBatch): Promise<Owed[]> {
  const indexes = await cache.indexesFor([...runKeysOf(batch)]);
  const types = new Set(batch.deltas?.map(({ type }) => type));
  const wanted = new Set([...types].filter((type) => indexes.some((index) => index.mayWantDeltas(type))));
  const { stream, records } = parseDeltas(batch, ({ type }) => wanted.has(type));
  const owed = new Map<string, Owed>();
  for (const record of records) {
    const { state, count } = record.header;
    if (count === 0 || state.deleted) continue;
    let events: StoredEvent[] | undefined;
    for (const { endpoints, wants } of indexes.flatMap((index) => index.groupsFor(record.key, state))) {
      events ??= await readableEvents(log, record);
      const last = events.findLast(wants);
      if (!last) continue;
      for (const { id, log_start } of endpoints) {
        const start = startBefore(record, log_start[stream]);
        const lane = { endpoint_id: id, run_id: record.key, cursor: sequenceBefore(record), target: last.sequence };
        if (start !== undefined) merge(owed, { lane, start });
      }
    }
  }
  return [...owed.values()];
}

/** Nothing if the record is older than the endpoint. */
function startBefore(record: LogRecord, mark: LogMark | undefined): number | undefined {
  if (!mark) return 0;
  if (record.position > mark.position) return mark.position;
  // A later time at an earlier position: the log was replaced, and counts from 1 again.
  return record.time > mark.time ? 0 : undefined;
}

/** A new lane begins where its endpoint did, whichever of the run's records is the first to be routed. */
export async function rewoundLanes(log: RunLog, store: Store, owed: Owed[]): Promise<LaneTarget[]> {
  const lanes = owed.map(({ lane }) => lane);
  const midRun = owed.filter(({ lane }) => lane.cursor > 0);
  if (midRun.length === 0) return lanes;
  const keys = midRun.map(({ lane }) => lane);
  const existing = new Set((await selectExistingLanes(store, keys)).map(keyOf));
  // Endpoints that began at the same position share a lookup.
  const lookups = new Map<string, ReturnType<RunLog['sequenceAt']>>();
  await pLimit(CONCURRENT_LOOKUPS).map(
    midRun.filter(({ lane }) => !existing.has(keyOf(lane))),
    async ({ lane, start }) => {
      const name = `${keyText(lane.run_id)} ${start}`;
      if (!lookups.has(name)) lookups.set(name, log.sequenceAt(lane.run_id, start));
      lane.cursor = Math.min(lane.cursor, (await lookups.get(name)) ?? lane.cursor);
    },
  );
  return lanes;
}

/** A corrupt record must not stop the rest; the persister reports it and sets it aside. */
async function readableEvents(log: RunLog, record: LogRecord): Promise<StoredEvent[]> {
  try {
    const events = await log.eventsOf(record);
    // These getters parse lazily, so reading them makes corrupt text throw here.
    for (const event of events) void [event.parts, event.sourceType];
    return events;
  } catch (error) {
    if (isCorruptData(error)) return [];
    throw error;
  }
}

function keyOf({ endpoint_id, run_id }: LaneKey): string {
  return `${endpoint_id} ${keyText(run_id)}`;
}
