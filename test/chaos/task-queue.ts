// A task queue whose workers are killed, and a person who answers their questions.
import { setTimeout as sleep } from 'node:timers/promises';
import { runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import type { RunRecord } from './checker.js';
import type { Random } from './random.js';
import type { System } from './system.js';
import { Writer, type Report, type TaskPart } from './writers.js';

const PATIENCE = 120_000;
/** How an attempt may end without its run being done. */
const RETRIED = ['planned', 'attempt_ended', 'run_suspended'];

const answerTo = (prompt: string) => `[answer to ${prompt}] `;

/** Delivers a task until its run has ended, and now and then to two workers at once. */
export class TaskQueue {
  underWay = 0;
  attempts = 0;
  killed = 0;
  private readonly workers: Writer[];
  private readonly reports = new Map<string, (report: Report) => void>();
  private killing: Promise<void> | undefined;
  private isKilling = true;
  private stopped = false;

  constructor(
    private readonly system: System,
    private readonly random: Random,
  ) {
    const onReport = (report: Report) => this.reports.get(report.writer)?.(report);
    this.workers = [system.natsUrl, system.httpProxies[0].url].map(
      (url) => new Writer(url, system.newClock(), onReport),
    );
  }

  async start() {
    await Promise.all(this.workers.map((worker) => worker.start()));
    this.killing = this.killBusyWorkers();
  }

  /** A task must end once the faults are over. On a slow machine, endless kills could outrun every attempt. */
  stopKilling() {
    this.isKilling = false;
  }

  async stop() {
    this.stopKilling();
    this.stopped = true;
    await this.killing?.finally(() => Promise.all(this.workers.map((worker) => worker.process.stop())));
  }

  /** Resolves when the run has ended, having recorded what it should hold and what it does. */
  async run(run: RunRecord) {
    const { random } = this;
    const parts = Array.from({ length: random.between(1, 4) }, (_, part) => ({
      words: Array.from({ length: random.between(5, 30) }, (_, word) => `${part}.${word} `),
      suspend: random.fraction() < 0.5,
      throwsIn: random.between(1, 6),
    }));
    const prompts = parts.map((_, part) => `part ${part}`);
    const text = parts.map(({ words }, part) => words.join('') + answerTo(prompts[part])).join('');
    run.task = { expected: { text, prompts } };
    this.underWay++;
    for (let isDone = false; !isDone && !this.stopped; await sleep(random.between(100, 1500))) {
      const delays = random.fraction() < 0.2 ? [0, random.between(0, 500)] : [0];
      isDone = (await Promise.all(delays.map((delay) => sleep(delay).then(() => this.attempt(run, parts))))).some(
        Boolean,
      );
    }
    if (!this.stopped) run.task.found = await this.read(run).catch(() => undefined);
    this.underWay--;
  }

  /** The person answers whether or not a worker exists. A repeated answer is refused, which does no harm. */
  onWebhook(runId: string, events: { type: string; data: unknown }[]) {
    for (const { data } of events.filter(({ type }) => type === 'input.requested')) {
      const { request_id, prompt } = data as Record<string, string>;
      const post = () =>
        this.system.stack.api.post(`${runPath(runId)}/inputs/${request_id}`, { value: answerTo(prompt) });
      until(async () => this.stopped || (await post()).status < 500, 'the answer', PATIENCE).catch(() => undefined);
    }
  }

  /** Gives whether the queue is done with the task. */
  private async attempt(run: RunRecord, parts: TaskPart[]) {
    const worker = this.random.pick(this.workers);
    if (!worker.ready || this.stopped) return false;
    const writer = `attempt ${++this.attempts}`;
    const { error, killed } = await new Promise<Report>((resolve) => {
      this.reports.set(writer, resolve);
      worker.give({ run: run.id, writer, owner: true, bursts: [], parts });
    });
    this.reports.delete(writer);
    if (killed) this.killed++;
    if (error ? RETRIED.includes(error) : killed) return false;
    if (error && error !== 'run_ended') run.complaints.push(`${writer} was refused: ${error}`);
    return true;
  }

  private read({ id }: RunRecord) {
    const { api } = this.system.stack;
    const read = async () => {
      const [{ status, text }, history] = await Promise.all([api.run(id), api.history(id)]);
      const prompts = history.filter(({ type }) => type === 'input.requested').map(({ data }) => data.prompt);
      return ['completed', 'failed', 'cancelled'].includes(status) && { text, prompts };
    };
    return until(read, `the summary of ${id}`, PATIENCE);
  }

  private async killBusyWorkers() {
    while (await sleep(this.random.between(2000, 5000), true)) {
      if (!this.isKilling) return;
      const worker = this.workers.find(({ isBusy }) => isBusy && this.random.fraction() < 0.7);
      await worker?.killAndRestart();
    }
  }
}
