// This module finds the endpoints that want the log records from dispatcher.ts, and notes in Postgres how far each lane
// (one endpoint and one run) has to send. lane-pool.ts picks those lanes up.
import pLimit from 'p-limit';
import type { StoredEvent } from '#libs/events';
import { parseDeltas, runIdsOf, sequenceBefore, type ConsumedBatch, type LogRecord, type RunLog } from '#libs/log';
import type { Advance } from '#libs/runtime';
import {
  raiseLaneTargets,
  selectEndpointsToRoute,
  selectExistingLanes,
  type LaneKey,
  type LaneTarget,
  type LogMark,
  type Store,
} from '#libs/store';
import { mayWantDeltas, runMatches, typeFilter } from '#libs/webhooks';
import { isCorruptData } from '../corrupt-data.js';

const CONCURRENT_LOOKUPS = 32;

interface Owed {
  /** Its cursor is the start of the earliest matching record in the batch. */
  lane: LaneTarget;
  /** The log position after which the endpoint is owed events. */
  start: number;
}

/** Raises each lane's target to its last matching event, and says if there was any. Order and repeats do not matter. */
export async function routeBatch(log: RunLog, store: Store, batch: ConsumedBatch, advance?: Advance): Promise<boolean> {
  const owed = await findOwed(log, store, batch);
  if (owed.length === 0) return false;
  await rewindNewLanes(log, store, owed);
  await store.transaction(async (sql) => {
    await advance?.(sql);
    await raiseLaneTargets(
      sql,
      owed.map(({ lane }) => lane),
    );
  });
  return true;
}

async function findOwed(log: RunLog, store: Store, batch: ConsumedBatch): Promise<Owed[]> {
  const rows = await selectEndpointsToRoute(store, [...runIdsOf(batch)]);
  const endpoints = rows.map((row) => ({ ...row, wants: typeFilter(row) }));
  const types = new Set(batch.deltas?.map(({ type }) => type));
  const wanted = new Set([...types].filter((type) => rows.some((row) => mayWantDeltas(row, type))));
  const { stream, records } = parseDeltas(batch, ({ type }) => wanted.has(type));
  const owed = new Map<string, Owed>();
  for (const record of records) {
    const { state, count } = record.header;
    if (count === 0 || state.deleted) continue;
    let events: StoredEvent[] | undefined;
    for (const endpoint of endpoints) {
      const { id, log_start, wants } = endpoint;
      const start = startBefore(record, log_start[stream]);
      if (start === undefined || !runMatches(endpoint, record.runId, state)) continue;
      events ??= await readableEvents(log, record);
      const last = events.findLast(wants);
      if (!last) continue;
      const lane = { endpoint_id: id, run_id: record.runId, cursor: sequenceBefore(record), target: last.sequence };
      const known = owed.get(keyOf(lane))?.lane ?? lane;
      lane.cursor = Math.min(lane.cursor, known.cursor);
      lane.target = Math.max(lane.target, known.target);
      owed.set(keyOf(lane), { lane, start });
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
async function rewindNewLanes(log: RunLog, store: Store, owed: Owed[]): Promise<void> {
  const midRun = owed.filter(({ lane }) => lane.cursor > 0);
  if (midRun.length === 0) return;
  const lanes = midRun.map(({ lane }) => lane);
  const existing = new Set((await selectExistingLanes(store, lanes)).map(keyOf));
  await pLimit(CONCURRENT_LOOKUPS).map(
    midRun.filter(({ lane }) => !existing.has(keyOf(lane))),
    async ({ lane, start }) => {
      lane.cursor = Math.min(lane.cursor, (await log.sequenceAt(lane.run_id, start)) ?? lane.cursor);
    },
  );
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
  return `${endpoint_id} ${run_id}`;
}
