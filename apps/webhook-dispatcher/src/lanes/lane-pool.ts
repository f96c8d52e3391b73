// This module leases the lanes that route-batch.ts has made due, hands each to ../delivery/lane-sender.ts, and saves
// their progress.
import { distinctUntilChanged, EMPTY, interval, startWith, Subject, Subscription, switchMap } from 'rxjs';
import { messageOf } from '#libs/events';
import type { Health, Logger } from '#libs/runtime';
import { checkpointLanes, leaseLanes, type Sql } from '#libs/store';
import { Lease, LEASE_DURATION, type LeaseHolder } from './lease.js';
import type { AttemptRecorder } from '../delivery/attempt-recorder.js';
import { SerialTask } from './serial-task.js';

/** Lanes at work in one dispatcher. `leaseLanes` shares them between tenants, and then endpoints. */
const CAPACITY = 2_048;
/**
 * A refused connection frees its place at once, so troubled endpoints also share time: they get so many lanes at once,
 * and then none for so many milliseconds a lane.
 */
const TROUBLED = { lanes: 16, pause: 12.5 };
/** Finds what nothing here announces: lapsed leases, and retries that are far off or were set elsewhere. */
const POLL_INTERVAL = 1_000;
const CHECKPOINT_INTERVAL = 250;
/** At shutdown, first for requests in flight and then for Postgres. */
const GRACE = 2_000;

/** Leases due lanes, has them worked on, and writes the progress of all of them in one statement. */
export class LanePool implements LeaseHolder {
  private readonly leases = new Map<Lease, Promise<void>>();
  private readonly timers = new Subscription();
  /** Whether there are leases to checkpoint. */
  private readonly atWork = new Subject<boolean>();
  private readonly leasing: SerialTask;
  private readonly saving: SerialTask;
  private troubledPauseEnds = 0;
  private stopping = false;

  constructor(
    private readonly sql: Sql,
    logger: Logger,
    health: Health,
    private readonly recorder: AttemptRecorder,
    /** Gives the milliseconds until the lane is due again. Never rejects. */
    private readonly work: (lease: Lease) => Promise<number>,
  ) {
    const reported = (task: string, warning: string, pass: () => Promise<void>): SerialTask =>
      new SerialTask(
        () => pass().then(() => health.unblocked(task)),
        (error) => {
          health.blocked(task, messageOf(error));
          logger.warn({ error: messageOf(error) }, warning);
        },
      );
    this.leasing = reported('sending webhooks', 'cannot lease webhook lanes; will retry', () => this.lease());
    this.saving = reported('saving webhook progress', 'cannot save webhook progress; will retry', () =>
      this.checkpoint(),
    );
  }

  start(): void {
    const polls = interval(POLL_INTERVAL).pipe(startWith(0));
    this.timers.add(polls.subscribe(() => this.wake()));
    const ticks = this.atWork.pipe(
      distinctUntilChanged(),
      switchMap((atWork) => (atWork ? interval(CHECKPOINT_INTERVAL) : EMPTY)),
    );
    this.timers.add(ticks.subscribe(() => void this.saving.request()));
  }

  wake(): void {
    void this.leasing.request();
  }

  save(): Promise<void> {
    return this.saving.request();
  }

  halt(endpointId: string): void {
    for (const lease of this.leases.keys()) if (lease.lane.endpoint_id === endpointId) lease.endTurn();
  }

  async stop(): Promise<void> {
    this.stopping = true;
    for (const lease of this.leases.keys()) lease.endTurn();
    await within(GRACE, Promise.all([this.leasing.request(), ...this.leases.values()]));
    this.timers.unsubscribe();
    for (const lease of this.leases.keys()) {
      lease.abort();
      lease.releaseFor ??= 0;
    }
    await within(GRACE, this.saving.request());
  }

  private async lease(): Promise<void> {
    const free = CAPACITY - this.leases.size;
    if (this.stopping || free === 0) return;
    const askedAt = performance.now();
    const troubled = askedAt < this.troubledPauseEnds ? 0 : TROUBLED.lanes;
    const held = new Map<string, number>();
    for (const { lane } of this.leases.keys()) held.set(lane.tenant, (held.get(lane.tenant) ?? 0) + 1);
    const lanes = await leaseLanes(this.sql, { capacity: CAPACITY, free, troubled, held }, LEASE_DURATION);
    const pause = lanes.filter((lane) => lane.troubled).length * TROUBLED.pause;
    if (pause > 0) {
      this.troubledPauseEnds = performance.now() + pause;
      this.wakeIn(pause);
    }
    for (const lane of lanes) {
      const lease = new Lease(lane, askedAt, this);
      this.leases.set(lease, this.run(lease));
      this.atWork.next(true);
    }
  }

  private async run(lease: Lease): Promise<void> {
    lease.releaseFor = this.stopping ? 0 : await this.work(lease);
    void this.saving.request();
  }

  private async checkpoint(): Promise<void> {
    const leases = [...this.leases.keys()].filter((lease) => lease.needsCheckpoint);
    const checkpoints = leases.map((lease) => lease.checkpoint());
    await this.recorder.flush();
    if (leases.length === 0) return;
    const askedAt = performance.now();
    const held = await checkpointLanes(this.sql, checkpoints);
    // Look for work at once, since a lane has left its place or its answers have earned the endpoint more.
    const waits = new Set([0]);
    leases.forEach((lease, index) => {
      const checkpoint = checkpoints[index]!;
      const { release, due_in, lease: token } = checkpoint;
      if (release) {
        lease.dispose();
        this.leases.delete(lease);
        // The retries of troubled endpoints are many, and are left to the poll unless they are near.
        if (!lease.lane.troubled || due_in < POLL_INTERVAL) waits.add(Math.ceil(due_in));
      } else if (held.has(token)) lease.renewed(askedAt, checkpoint);
      else lease.abort();
    });
    this.atWork.next(this.leases.size > 0);
    for (const wait of waits) this.wakeIn(wait);
  }

  private wakeIn(wait: number): void {
    if (wait === 0) this.wake();
    // A timer may fire a millisecond early, when the lane is not yet due.
    else if (wait < 10 * POLL_INTERVAL) setTimeout(() => this.wake(), wait + 2).unref();
  }
}

async function within(milliseconds: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, milliseconds)))]);
  clearTimeout(timer);
}
