import { fileURLToPath } from 'node:url';
import { TestProcess } from '../support/processes.js';
import { API_KEY } from '../support/stack.js';
import type { Clock } from './clock.js';
import { untilStarted } from './system.js';

const script = (name: string) => fileURLToPath(new URL(name, import.meta.url));

export interface TaskPart {
  words: string[];
  /** Whether the part's question gives the worker back. */
  suspend: boolean;
  /** The attempt that throws after the answer, if it gets there. */
  throwsIn: number;
}

export interface Job {
  run: string;
  writer: string;
  /** The owner starts and ends the run; a guest only adds to it. */
  owner: boolean;
  bursts: [size: number, pause: number][];
  /** Which of its events, if any, is too large for one NATS message. */
  large?: number;
  /** Makes the job one attempt at a task, in place of its bursts. */
  parts?: TaskPart[];
}

export interface Report {
  run: string;
  writer: string;
  acknowledged?: number;
  done?: boolean;
  error?: string;
  /** The process died during the job. */
  killed?: boolean;
}

/** A process that writes through a real emitter: the Python one if it is given an interpreter. */
export class Writer {
  process!: TestProcess;
  ready = false;
  private readonly jobs = new Map<string, Job>();

  constructor(
    readonly url: string,
    readonly clock: Clock,
    private readonly onReport: (report: Report, kind: string) => void,
    private readonly python?: string,
  ) {}

  /** `nats`, `http` or `python`. */
  get kind() {
    return this.python ? 'python' : this.url.split(':')[0];
  }

  get isBusy() {
    return this.jobs.size > 0;
  }

  async start() {
    const [command, file] = this.python ? [this.python, 'writer.py'] : [process.execPath, 'writer.js'];
    await untilStarted(async () => {
      const child = (this.process = new TestProcess(command, [script(file), this.url, API_KEY], {
        env: this.clock.env,
      }));
      await child.waitForOutput(/"ready":/);
      const reading = setInterval(() => this.read(child), 20);
      void child.exited.then(({ signal, stderr }) => {
        clearInterval(reading);
        this.ready = false;
        this.read(child);
        const error = signal ? undefined : `the writer crashed: ${stderr}`;
        for (const { run, writer } of this.jobs.values())
          this.onReport({ run, writer, done: true, error, killed: true }, this.kind);
        this.jobs.clear();
      });
    });
    this.ready = true;
  }

  async killAndRestart() {
    this.ready = false;
    this.process.signal('SIGKILL');
    await this.process.exited;
    await this.start();
  }

  give(job: Job) {
    this.jobs.set(job.run + job.writer, job);
    this.process.stdin.write(`${JSON.stringify(job)}\n`);
  }

  private read(child: TestProcess) {
    const lines = child.stdout.split('\n');
    [child.stdout, child.output] = [lines.pop()!, ''];
    for (const report of lines.map((line) => JSON.parse(line) as Report)) {
      if (report.done) this.jobs.delete(report.run + report.writer);
      if (report.run) this.onReport(report, this.kind);
    }
  }
}
