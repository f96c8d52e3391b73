// This module recognises the writes of whoever starts a run, which must not take over another's run of the same id.
import { draftToJson, isObject, PackedDeltas, parseJson, type JsonObject, type RunOptions } from '#libs/events';
import type { AppendRequest } from './append-request.js';

/** A takeover, a `run.started`, or the first of a writer's numbered batches. */
export function isStart({ starts, takeover, events, idempotency }: AppendRequest): boolean {
  if (starts || takeover || events.some(({ type }) => type === 'run.started')) return true;
  return idempotency?.offset === 0 && idempotency.fingerprint === undefined;
}

/** The write that goes ahead of a start's webhook, so that a starter who will be refused adds none. */
export function claimOfLabels(options: RunOptions | undefined): AppendRequest {
  return { events: [], starts: true, options: options?.labels && { labels: options.labels } };
}

/**
 * Older emitters follow any refused batch with the run's failure, even if the run is another's. The caller knows that
 * the request's key has stored nothing.
 */
export function reportsRefusedStart({ events, idempotency, attempt }: AppendRequest): boolean {
  const [event] = events;
  if (!idempotency?.offset || attempt !== undefined || !event || event instanceof PackedDeltas) return false;
  if (event.type !== 'run.failed' && event.type !== 'run.attempt_failed') return false;
  const { data } = parseJson(draftToJson(event)) as JsonObject;
  return isObject(data) && isObject(data.error) && data.error.code === 'run_exists';
}
