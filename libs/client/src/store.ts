/**
 * This module keeps a run's view for a UI. It takes events from multiplexer.ts, adds them to the view with reduce.ts,
 * and tells its subscribers.
 */
import { emptyRun, type RunEvent, type RunView } from '#libs/events';
import type { ConnectionState } from './connection.js';
import type { ClientError } from './error.js';
import type { Multiplexer } from './multiplexer.js';
import { reduceWith } from './reduce.js';
import { subscribable, type Store } from './subscribable.js';

export interface RunSnapshot extends RunView {
  connection: ConnectionState;
  /** Why the run cannot be read: for good if `connection` is `closed`, and else for the present. */
  problem?: ClientError;
}

export type RunStore = Store<RunSnapshot>;

export interface StoreOptions {
  onEvents?(this: void, events: RunEvent[]): void;
  /** Reads the JSON of events and of tools' arguments, for a page that must keep long decimals or the order of keys. */
  parse?(this: void, json: string): unknown;
}

export function createStore(multiplexer: Multiplexer, runId: string, { onEvents, parse }: StoreOptions): RunStore {
  return subscribable<RunSnapshot>({ ...emptyRun, connection: 'connecting' }, (change, current) => {
    if (current().ended_at) return undefined;
    return multiplexer.add({
      runId,
      parse,
      cursor: current().sequence,
      onEvents: (events) => {
        onEvents?.(events);
        change(reduceWith(current(), events, parse));
      },
      onState: (connection, problem) => change({ connection, problem }),
      onEnd: (problem) => change({ connection: 'closed', problem }),
    });
  });
}
