// This module delivers a lane that ../lanes/lane-pool.ts has leased. It reads the events a page at a time, selects and
// groups them as destination.ts says, and hands the payloads to payload-sender.ts in order.
import {
  catchError,
  concatMap,
  defer,
  EMPTY,
  endWith,
  filter,
  firstValueFrom,
  from,
  of,
  repeat,
  retry,
  tap,
  type Observable,
} from 'rxjs';
import { hasCode, messageOf, runFields, type RunKey, type StoredEvent } from '#libs/events';
import type { History, Page } from '#libs/reader';
import type { Logger } from '#libs/runtime';
import { TimeSlice } from '#libs/store';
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
const LARGE_EVENT = 256 * 1024;

/** A step completes to let the next one go on, or ends the turn by emitting the milliseconds until the lane is due. */
type Step = Observable<number>;
/** The same within a page: milliseconds, or nothing to go on. */
type Pause = number | undefined;

/** Sends a leased lane's events, one request at a time and in order. */
export class LaneSender {
  /** Apart, so that endpoints which may never answer cannot hold the memory or the reads of those that do. */
  private readonly budgets = { answering: new PageBudget(), others: new PageBudget() };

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
    const { lane } = lease;
    const budget = this.budgets[lane.answering ? 'answering' : 'others'];
    const isOwed = (): boolean => lease.position(after) < through;
    let size = destination.batch ? Infinity : FIRST_PAGE;
    let logPosition: number | undefined;
    const nextPage = defer(() => {
      const start = lease.position(after);
      // A batch that was sent before is frozen: a retry must end at the same event, to keep its message id.
      const isFrozen = destination.batch && lane.batch_through > start && lane.batch_through <= through;
      const range = { after: start, through, size, frozen: isFrozen ? lane.batch_through : 0 };
      const read = (): Promise<Page> => readPage(this.history, lane.run_id, range, logPosition);
      return from(budget.hold(lane, JSON.stringify([lane.run_id, range]), read)).pipe(
        tap(({ page }) => ([size, logPosition] = [size * 2, page.nextPosition])),
        concatMap(({ page, release }) => this.sendPage(lease, destination, page.events, range.frozen).finally(release)),
      );
    });
    return defer(() => (isOwed() ? nextPage : EMPTY)).pipe(
      filter((pause) => pause !== undefined),
      repeat({ delay: () => (isOwed() ? of(0) : EMPTY) }),
      retry({
        delay: (error: unknown) => {
          logPosition = undefined;
          return this.skipGap(error, lease, lease.position(after), through);
        },
      }),
    );
  }

  /** A payload is built only when it is next, since the turn may end at any of them. */
  private async sendPage(
    lease: Lease,
    destination: Destination,
    events: readonly StoredEvent[],
    frozen: number,
  ): Promise<Pause> {
    // Many endpoints may share one large page. Encoded and signed all at once, it would stop every lease's renewal.
    if (events.some(({ text }) => text.length > LARGE_EVENT)) await new TimeSlice().next();
    if (!lease.held) return 0;
    for (const payload of await destination.payloads.payloadsOf(events, frozen)) {
      const pause = lease.turnIsOver ? 0 : await this.sendPayload(lease, destination, payload);
      if (pause !== undefined) return pause;
    }
    lease.advance(events.at(-1)!.sequence);
    return undefined;
  }

  /** A batch that the endpoint finds too large is sent as two halves, and so on down to single events. */
  private async sendPayload(lease: Lease, destination: Destination, payload: Payload): Promise<Pause> {
    const last = payload.events.at(-1)!.sequence;
    if (destination.batch && !(await lease.freezeBatch(last))) return AFTER_OUTAGE;
    const next = await this.payloadSender.send(lease, destination, payload);
    if (typeof next === 'number') return next;
    if (next === 'done') return void lease.advance(last);
    const [first, second] = destination.payloads.halvesOf(payload);
    // The first half goes even if the turn is over, or a slow endpoint would get the whole batch on every turn.
    const pause = await this.sendPayload(lease, destination, first);
    return pause ?? (lease.turnIsOver ? 0 : this.sendPayload(lease, destination, second));
  }

  /** Moves the lane past events that are no longer stored. Any other error is thrown again. */
  private async skipGap(error: unknown, lease: Lease, after: number, limit: number): Promise<void> {
    if (!hasCode(error, 'history_gone')) throw error;
    const { endpoint_id: webhook, run_id } = lease.lane;
    const through = Math.min((await this.history.endOfGap(run_id, after)) ?? limit, limit);
    this.logger.error(
      { webhook, ...runFields(run_id), after, through },
      'webhooks were given up: their events are no longer stored',
    );
    lease.advance(through);
  }

  private pauseAfter({ lane }: Lease, error: unknown): number {
    const outage = hasCode(error, 'unavailable');
    const facts = { webhook: lane.endpoint_id, ...runFields(lane.run_id), error: messageOf(error) };
    this.logger[outage ? 'warn' : 'error'](facts, 'cannot deliver webhooks; will retry');
    return outage ? AFTER_OUTAGE : AFTER_FAULT;
  }
}

/** Pages end elsewhere in Postgres than in the log, so a frozen batch may take several, which are joined. */
async function readPage(
  history: History,
  key: RunKey,
  { after, through, size, frozen }: Record<'after' | 'through' | 'size' | 'frozen', number>,
  logPosition: number | undefined,
): Promise<Page> {
  let page: Page = { events: [], archived: false, nextPosition: logPosition };
  try {
    do {
      const at = after + page.events.length;
      const next = await history.page(key, at, page.nextPosition, Math.min(size, through - at));
      page = { ...next, events: page.events.concat(next.events.slice(0, through - at)) };
    } while (after + page.events.length < frozen);
  } catch (error) {
    if (page.events.length === 0 || !hasCode(error, 'history_gone')) throw error;
  }
  return page;
}
