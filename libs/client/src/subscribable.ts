/** This module holds the snapshot and the subscribers of a store, whether of a run or of a chat. */

/** The shape that React's `useSyncExternalStore` takes. It is connected while it has subscribers. */
export interface Store<Snapshot> {
  subscribe(this: void, onChange: () => void): () => void;
  getSnapshot(this: void): Snapshot;
}

export type Change<Snapshot> = (changes: Partial<Snapshot>) => void;

/** Calls `connect` for the first subscriber, and what that returned when the last one leaves. */
export function subscribable<Snapshot>(
  snapshot: Snapshot,
  connect: (change: Change<Snapshot>, current: () => Snapshot) => (() => void) | undefined,
): Store<Snapshot> {
  const subscribers = new Set<() => void>();
  let leave: (() => void) | undefined;
  const getSnapshot = (): Snapshot => snapshot;
  const change: Change<Snapshot> = (changes) => {
    snapshot = { ...snapshot, ...changes };
    for (const notify of [...subscribers]) notify();
  };

  return {
    getSnapshot,
    subscribe: (onChange) => {
      const notify = (): void => onChange();
      if (subscribers.add(notify).size === 1) leave = connect(change, getSnapshot);
      return () => {
        if (subscribers.delete(notify) && subscribers.size === 0) leave?.();
      };
    },
  };
}
