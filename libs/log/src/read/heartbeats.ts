// This module lets the persister know whether an agent on HTTP has any API instance to reach.
import { interval, Observable, type Subscription } from 'rxjs';
import type { Streams } from '../storage/streams.js';

const INTERVAL = 500;

export class Heartbeats {
  constructor(private readonly streams: Streams) {}

  /** For an API instance. It also marks the runs that this process writes to: see `RecordHeader.http`. */
  send(): Subscription {
    const { broker, names } = this.streams;
    this.streams.servesHttp = true;
    return interval(INTERVAL).subscribe(() => broker.notify(names.heartbeat));
  }

  /** Those of every instance. */
  heard(): Observable<void> {
    const { broker, names } = this.streams;
    return new Observable((subscriber) => {
      const subscription = broker.subscribe(names.heartbeat, () => subscriber.next());
      return () => {
        if (!broker.closed) subscription.unsubscribe();
      };
    });
  }
}
