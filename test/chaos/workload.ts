import { EventSource } from 'eventsource';
import { setTimeout as sleep } from 'node:timers/promises';
import { selectEvents, Store } from '#libs/store';
import { runPath } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { API_KEY } from '../support/stack.js';
import { noteEnding, sight, type RunRecord } from './checker.js';
import type { Random } from './random.js';
import { TO_DELETE } from './slow-link.js';
import type { System } from './system.js';
import { TaskQueue } from './task-queue.js';
import { Writer, type Job, type Report } from './writers.js';

interface Run extends RunRecord {
  jobs: number;
  source?: EventSource;
}

/** Writers, readers and a webhook receiver, each recording what it saw. */
export class Workload {
  readonly runs = new Map<string, Run>();
  writers: Writer[] = [];
  tasks!: TaskQueue;
  /** Events that writers were told are stored. */
  acknowledged = 0;
  /** The same, for each kind of writer. */
  readonly acknowledgedBy: Record<string, number> = {};
  /** Those, and the events of jobs under way. */
  private readonly planned = new Map<string, number>();
  private receiver!: Receiver;
  private stopped = false;

  constructor(
    private readonly system: System,
    private readonly random: Random,
  ) {}

  get underWay() {
    return this.planned.size;
  }

  get expected() {
    return this.acknowledged + [...this.planned.values()].reduce((a, b) => a + b, 0);
  }

  async start(python: string) {
    const { natsUrl, httpProxies, stack } = this.system;
    const dice = this.random.fork();
    this.receiver = await Receiver.start(({ event }) => {
      this.receiver.arrivals.length = 0;
      return dice.fraction() < 0.05 ? 500 : this.receive(event);
    });
    await this.receiver.register(stack.api, { types: ['*'], batch: { max_events: 500, max_wait: 0.2 } });
    const writerTo = (url: string, interpreter?: string) =>
      new Writer(url, this.system.newClock(), (report, kind) => this.take(report, kind), interpreter);
    this.writers = [natsUrl, natsUrl, ...httpProxies.map(({ url }) => url)].map((url) => writerTo(url));
    this.writers.push(writerTo(httpProxies[0].url, python));
    this.tasks = new TaskQueue(this.system, this.random.fork());
    await Promise.all([this.tasks.start(), ...this.writers.map((writer) => writer.start())]);
  }

  /** A third of the runs have a second writer; some are cancelled, and some are read only after they were trimmed. */
  beginRun(owner?: Writer) {
    const { random } = this;
    const ready = this.writers.filter((writer) => writer.ready && (!owner || writer === owner));
    if (ready.length === 0) return;
    const run = this.newRun();
    this.assign(run, random.pick(ready), 'owner');
    const [shared, cancelled, late] = [random.fraction() < 1 / 3, random.fraction() < 0.05, random.fraction() < 0.2];
    const [guest, delay] = [random.pick(this.writers), random.between(200, 2000)];
    const started = async () => {
      while (!run.acknowledged.owner && run.jobs > 0) await sleep(50);
    };
    void started().then(async () => {
      if (shared && guest.ready && run.jobs > 0) this.assign(run, guest, 'guest');
      if (cancelled)
        await sleep(delay)
          .then(() => this.system.stack.api.post(`${runPath(run.id)}/cancel`))
          .catch(() => undefined);
    });
    setTimeout(() => this.read(run), late ? 15_000 : 0).unref();
  }

  /** A run whose workers are killed and retried. */
  beginTask() {
    const run = this.newRun();
    run.jobs++;
    void this.tasks.run(run).then(() => run.jobs--);
    this.read(run);
  }

  /** The runs that some destination has not seen to their end. A run whose writer died before anything was stored has none. */
  async unfinished() {
    const rows = await this.system.stack.query('SELECT run_id, status FROM runfeed.runs');
    const statuses = new Map(rows.map(({ run_id, status }) => [run_id, status]));
    const unfinished = [];
    for (const run of this.runs.values()) {
      const status = statuses.get(run.id);
      if (
        !status &&
        run.jobs === 0 &&
        !run.acknowledged.owner &&
        (await this.system.stack.api.get(runPath(run.id))).status === 404
      ) {
        run.source?.close();
        this.runs.delete(run.id);
      } else if (
        run.jobs > 0 ||
        (status ?? 'running') === 'running' ||
        !run.webhook.at(-1)?.status ||
        (!run.sse.at(-1)?.status && !run.complaints.length)
      ) {
        unfinished.push(run);
      }
    }
    return unfinished;
  }

  async readPostgres() {
    const store = await Store.open(this.system.postgres.url);
    for (const run of this.runs.values()) {
      for (let page; (page = await selectEvents(store, run.id, run.postgres.length)).length > 0;) {
        for (const { json } of page) run.postgres.push(sight(JSON.parse(json)));
      }
    }
    await store.close();
  }

  async stop() {
    this.stopped = true;
    for (const run of this.runs.values()) run.source?.close();
    await Promise.all([
      this.tasks?.stop(),
      this.receiver?.close(),
      ...this.writers.map((writer) => writer.process?.stop()),
    ]);
  }

  private newRun() {
    const id = `run.${this.runs.size + 1}`;
    const run: Run = { id, acknowledged: {}, complaints: [], endings: [], sse: [], postgres: [], webhook: [], jobs: 0 };
    this.runs.set(id, run);
    return run;
  }

  private assign(run: Run, writer: Writer, name: string) {
    const { random } = this;
    const bursts = Array.from({ length: random.between(5, 150) }, (): Job['bursts'][0] => [
      random.between(1, 50),
      random.between(0, 80),
    ]);
    const large = random.fraction() < 0.03 ? random.between(1, 50) : undefined;
    run.jobs++;
    this.planned.set(
      run.id + name,
      bursts.reduce((sum, [size]) => sum + size, 0),
    );
    writer.give({ run: run.id, writer: name, owner: name === 'owner', bursts, large });
  }

  private take({ run: id, writer, acknowledged, done, error }: Report, kind: string) {
    const run = this.runs.get(id)!;
    const gained = Math.max(0, (acknowledged ?? 0) - (run.acknowledged[writer] ?? 0));
    if (gained > 0) run.acknowledged[writer] = acknowledged!;
    this.acknowledged += gained;
    this.acknowledgedBy[kind] = (this.acknowledgedBy[kind] ?? 0) + gained;
    if (this.planned.has(id + writer)) this.planned.set(id + writer, this.planned.get(id + writer)! - gained);
    if (error && error !== 'run_ended') run.complaints.push(`${writer} was refused: ${error}`);
    if (!done) return;
    this.planned.delete(id + writer);
    run.jobs--;
  }

  /** A plain EventSource, whose every reconnect goes to the other instance. */
  private read(run: Run) {
    if (this.stopped || !this.runs.has(run.id)) return;
    let turn = run.id.length;
    run.source = new EventSource(`http://127.0.0.1${runPath(run.id)}/stream?coalesce=0`, {
      fetch: (url, init) => {
        const { pathname, search } = new URL(url);
        const headers = { ...init.headers, authorization: `Bearer ${API_KEY}` };
        return fetch(this.system.httpProxies[turn++ % 2].url + pathname + search, { ...init, headers });
      },
    });
    run.source.onmessage = ({ data }) => {
      const sighting = sight(JSON.parse(data));
      run.sse.push(sighting);
      noteEnding(run, 'sse', sighting);
    };
    run.source.addEventListener('problem', ({ data }) => run.complaints.push(`the reader was told: ${data}`));
    run.source.onerror = ({ code }) =>
      code && code !== 204 && run.complaints.push(`the reader was refused with ${code}`);
  }

  /** Webhooks may repeat, so only first arrivals count, and a repeat must be the same event. */
  private receive(events: Parameters<typeof sight>[0][]) {
    const id = (events[0] as { run_id?: string }).run_id!;
    if (id.startsWith(TO_DELETE)) return 204;
    const run = this.runs.get(id)!;
    for (const sighting of events.map(sight)) {
      noteEnding(run, 'webhook', sighting);
      const earlier = run.webhook[sighting.sequence - 1];
      if (earlier?.sequence !== sighting.sequence) run.webhook.push(sighting);
      else if (earlier.digest !== sighting.digest)
        run.complaints.push(`webhook: event ${sighting.sequence} came again, changed`);
    }
    this.tasks.onWebhook(id, events);
    return 204;
  }
}
