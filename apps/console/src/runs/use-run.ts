// This module follows a run's events through libs/client, and gives them to the components.
import { useEffect, useRef, useState } from 'preact/hooks';
import { emptyRun, type RunEvent, type RunSnapshot } from '#libs/client';
import { useSession } from '../session.js';
import { parseExactly } from '../shared/exact-json.js';
import { Actors } from './actors.js';

export interface WatchedRun {
  run: RunSnapshot;
  /** Grows in place, as copying it each frame would cost more than the rest of the render. */
  events: readonly RunEvent[];
  actors: Actors;
}

/** Renders at most once a frame, however fast events come. */
export function useRun(runId: string): WatchedRun {
  const { client } = useSession();
  const [watched, setWatched] = useState<WatchedRun>({
    run: { ...emptyRun, connection: 'connecting' },
    events: [],
    actors: new Actors(),
  });
  useEffect(() => {
    const events: RunEvent[] = [];
    const actors = new Actors();
    const onEvents = (batch: RunEvent[]): void => {
      for (const event of batch) {
        events.push(event);
        actors.add(event);
      }
    };
    const store = client.store(runId, { coalesce: 0, onEvents, parse: parseExactly });
    let frame = 0;
    const unsubscribe = store.subscribe(() => {
      frame ||= requestAnimationFrame(() => {
        frame = 0;
        setWatched({ run: store.getSnapshot(), events, actors });
      });
    });
    return () => {
      unsubscribe();
      cancelAnimationFrame(frame);
    };
  }, [client, runId]);
  return watched;
}

/** When the run ended, or else a clock that ticks for as long as the page would hear of its end. */
export function useEndTime({ ended_at, connection }: RunSnapshot): number {
  const [, setTick] = useState(0);
  const now = useRef(Date.now());
  const isLive = !ended_at && connection === 'open';
  if (isLive) now.current = Date.now();
  useEffect(() => {
    if (!isLive) return;
    const timer = setInterval(() => setTick(Date.now()), 500);
    return () => clearInterval(timer);
  }, [isLive]);
  return ended_at ? Date.parse(ended_at) : now.current;
}
