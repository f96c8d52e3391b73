import { RunLog } from '#libs/log';

/** A log that packs deltas, whichever apps are running. */
export async function connectPacking(url: string): Promise<RunLog> {
  const log = await RunLog.connect({ url });
  Object.defineProperty(log.streams, 'packsDeltas', { get: () => true, set: () => undefined });
  return log;
}
