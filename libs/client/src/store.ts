/**
 * This module keeps a run's view for a UI. It takes events from multiplexer.ts, adds them to the view with reduce.ts,
 * and tells its subscribers.
 */
import { emptyRun, type RunEvent, type RunView } from '#libs/events';
import type { ConnectionState } from './connection.js';
import type { ClientError } from './error.js';
import type { Multiplexer } from './multiplexer.js';
import { reduce } from './reduce.js';

export interface RunSnapshot extends RunView {
  connection: ConnectionState;
  /** Why the run cannot be read. */
  problem?: ClientError;
}

/** The shape that React's `useSyncExternalStore` takes. It is connected while it has subscribers. */
export interface RunStore {
  subscribe(this: void, onChange: () => void): () => void;
  getSnapshot(this: void): RunSnapshot;
}

export function createStore(
  multiplexer: Multiplexer,
  runId: string,
  onEvents?: (events: RunEvent[]) => void,
): RunStore {
  const subscribers = new Set<() => void>();
  let snapshot: RunSnapshot = { ...emptyRun, connection: 'connecting' };
  let leave: (() => void) | undefined;

  const change = (changes: Partial<RunSnapshot>): void => {
    snapshot = { ...snapshot, ...changes };
    for (const notify of [...subscribers]) notify();
  };
  const join = (): (() => void) =>
    multiplexer.add({
      runId,
      cursor: snapshot.sequence,
      onEvents: (events) => {
        onEvents?.(events);
        change(reduce(snapshot, events));
      },
      onState: (connection) => change({ connection, problem: undefined }),
      onEnd: (problem) => change({ connection: 'closed', problem }),
    });

  return {
    getSnapshot: () => snapshot,
    subscribe: (onChange) => {
      const notify = (): void => onChange();
      if (subscribers.add(notify).size === 1 && !snapshot.ended_at) leave = join();
      return () => {
        if (subscribers.delete(notify) && subscribers.size === 0) leave?.();
      };
    },
  };
}
