// This module delivers a lane that ../lanes/lane-pool.ts has leased. It reads the events a page at a time, selects and
// groups them as destination.ts says, and hands the payloads to payload-sender.ts in order.
import {
  catchError,
  concat,
  concatAll,
  concatMap,
  defer,
  EMPTY,
  endWith,
  finalize,
  firstValueFrom,
  from,
  of,
  repeat,
  retry,
  tap,
  type Observable,
} from 'rxjs';
import { hasCode, messageOf, type StoredEvent } from '#libs/events';
import type { History, Page } from '#libs/reader';
import type { Logger } from '#libs/runtime';
import type { Lease } from '../lanes/lease.js';
import type { Destination, Destinations } from './destination.js';
import { PageBudget } from './page-budget.js';
import type { PayloadSender } from './payload-sender.js';
import type { Payload } from './payloads.js';

/** Waits after trouble on our side, which costs the event no attempt. */
const AFTER_OUTAGE = 1_000;
const AFTER_FAULT = 10_000;
/** What a turn does not send is read again in the next, so a lane that sends events singly begins with a small page. */
const FIRST_PAGE = 128;

/** A step completes to let the next one go on, or ends the turn by emitting the milliseconds until the lane is due. */
type Step = Observable<number>;

/** Sends a leased lane's events, one request at a time and in order. */
export class LaneSender {
  private readonly budget = new PageBudget();

  constructor(
    private readonly history: History,
    private readonly logger: Logger,
    private readonly destinations: Destinations,
    private readonly payloadSender: PayloadSender,
  ) {}

  /** Gives the milliseconds until the lane is due again. Never rejects. */
  deliver(lease: Lease): Promise<number> {
    const turn = from(this.destinations.of(lease.lane)).pipe(
      concatMap((destination) =>
        from(lease.owedRanges()).pipe(
          concatMap(([after, through]) => this.sendRange(lease, destination, after, through)),
          tap({ complete: () => lease.sentAllRanges() }),
          // Lets the next batch gather.
          endWith((destination.batch?.max_wait ?? 0) * 1000),
        ),
      ),
      catchError((error: unknown) => of(this.pauseAfter(lease, error))),
    );
    return firstValueFrom(turn);
  }

  private sendRange(lease: Lease, destination: Destination, after: number, through: number): Step {
    const isOwed = (): boolean => lease.position(after) < through;
    return defer(() => {
      if (!isOwed()) return EMPTY;
      const { endpoint_id, run_id, batch_through } = lease.lane;
      const start = lease.position(after);
      const pages = this.history.pages(run_id, start, through, destination.batch ? undefined : FIRST_PAGE);
      // A batch that was sent before is frozen: a retry must end at the same event, to keep its message id.
      const frozen = destination.batch && batch_through > start && batch_through <= through ? batch_through : 0;
      return defer(() => this.budget.hold(endpoint_id, () => readThrough(lease, pages, frozen))).pipe(
        concatMap(({ events, release }) => this.sendPage(lease, destination, events, frozen).pipe(finalize(release))),
        repeat({ delay: () => (isOwed() ? of(0) : EMPTY) }),
      );
    }).pipe(retry({ delay: (error: unknown) => this.skipGap(error, lease, lease.position(after), through) }));
  }

  private sendPage(lease: Lease, destination: Destination, events: readonly StoredEvent[], frozen: number): Step {
    if (events.length === 0) return of(0);
    return defer(async () => destination.payloads.payloadsOf(events, frozen)).pipe(
      concatAll(),
      concatMap((payload) => this.sendInTurn(lease, destination, payload)),
      tap({ complete: () => lease.advance(events.at(-1)!.sequence) }),
    );
  }

  private sendInTurn(lease: Lease, destination: Destination, payload: Payload): Step {
    return defer(() => (lease.turnIsOver ? of(0) : this.sendPayload(lease, destination, payload)));
  }

  /** A batch that the endpoint finds too large is sent as two halves, and so on down to single events. */
  private sendPayload(lease: Lease, destination: Destination, payload: Payload): Step {
    const last = payload.events.at(-1)!.sequence;
    return defer(async () => {
      if (destination.batch && !(await lease.freezeBatch(last))) return AFTER_OUTAGE;
      return this.payloadSender.send(lease, destination, payload);
    }).pipe(
      concatMap((next) => {
        if (typeof next === 'number') return of(next);
        if (next === 'done') {
          lease.advance(last);
          return EMPTY;
        }
        const [first, second] = destination.payloads.halvesOf(payload);
        // The first half goes even if the turn is over, or a slow endpoint would get the whole batch on every turn.
        return concat(this.sendPayload(lease, destination, first), this.sendInTurn(lease, destination, second));
      }),
    );
  }

  /** Moves the lane past events that are no longer stored. Any other error is thrown again. */
  private async skipGap(error: unknown, lease: Lease, after: number, limit: number): Promise<void> {
    if (!hasCode(error, 'history_gone')) throw error;
    const { endpoint_id: webhook, run_id } = lease.lane;
    const through = Math.min((await this.history.endOfGap(run_id, after)) ?? limit, limit);
    this.logger.error({ webhook, run_id, after, through }, 'webhooks were given up: their events are no longer stored');
    lease.advance(through);
  }

  private pauseAfter({ lane }: Lease, error: unknown): number {
    const outage = hasCode(error, 'unavailable');
    const facts = { webhook: lane.endpoint_id, run_id: lane.run_id, error: messageOf(error) };
    this.logger[outage ? 'warn' : 'error'](facts, 'cannot deliver webhooks; will retry');
    return outage ? AFTER_OUTAGE : AFTER_FAULT;
  }
}

/**
 * The next page's events, or none if the lease is lost. Pages end elsewhere in Postgres than in the log, so a frozen
 * batch may now span several.
 */
async function readThrough(
  lease: Lease,
  pages: AsyncIterator<Page, unknown>,
  frozen: number,
): Promise<readonly StoredEvent[]> {
  let events: readonly StoredEvent[] = [];
  try {
    while (lease.held && (events.at(-1)?.sequence ?? -1) < frozen) {
      const { value, done } = await pages.next();
      if (done) break;
      events = events.concat(value.events);
    }
  } catch (error) {
    if (events.length === 0 || !hasCode(error, 'history_gone')) throw error;
  }
  return lease.held ? events : [];
}
