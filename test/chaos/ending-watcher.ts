// Asks Postgres and the API for runs' endings again and again, so that the checker sees one that changes for a while.
import { setTimeout as sleep } from 'node:timers/promises';
import { runPath, type Api } from '../support/api.js';
import { noteEnding, sight, type RunRecord } from './checker.js';
import type { Random } from './random.js';
import type { System } from './system.js';

const INTERVAL = 500;
const TIMEOUT = 5000;

export class EndingWatcher {
  private watching: Promise<unknown> | undefined;
  private stopped = false;

  constructor(
    private readonly system: System,
    private readonly runs: Map<string, RunRecord>,
    private readonly random: Random,
  ) {}

  start() {
    // A server that is away shows nothing, which is no change.
    const repeat = async (look: () => Promise<unknown>) => {
      for (; !this.stopped; await sleep(INTERVAL)) await look().catch(() => undefined);
    };
    this.watching = Promise.all([repeat(() => this.askPostgres()), repeat(() => this.askAboutSome())]);
  }

  /** Looks at every run once more, when all servers must answer. */
  async finish() {
    await this.stop();
    await this.askPostgres();
    for (const run of this.ended()) await this.askApi(run).catch((error) => run.complaints.push(`api: ${error}`));
  }

  async stop() {
    this.stopped = true;
    await this.watching;
  }

  private ended() {
    return [...this.runs.values()].filter(({ endings }) => endings.length > 0);
  }

  /** A row may say `running` again, between a rollback and its repair. */
  private async askPostgres() {
    const sql = "SELECT run_id, status, last_sequence FROM runfeed.runs WHERE status <> 'running'";
    for (const { run_id, status, last_sequence } of await this.system.stack.query(sql)) {
      const run = this.runs.get(run_id);
      if (run) noteEnding(run, 'postgres', { status, sequence: Number(last_sequence) });
    }
  }

  /** One recent run, whose ending a rollback may take from Postgres, and one of any age. */
  private async askAboutSome() {
    const ended = this.ended();
    if (ended.length === 0) return;
    for (const runs of [ended.slice(-8), ended]) await this.askApi(this.random.pick(runs));
  }

  /** The run is known to have ended, so here `running` is a change too. */
  private async askApi(run: RunRecord) {
    const { api } = this.random.pick(this.system.apps.filter(({ name }) => name === 'sse'));
    const { status, last_sequence } = JSON.parse(await read(api, runPath(run.id)));
    noteEnding(run, 'api', { status, sequence: last_sequence });

    const stream = await read(api, `${runPath(run.id)}/stream?after=${last_sequence - 1}`);
    const event = JSON.parse(/^data: ?(.*)$/m.exec(stream)?.[1] ?? '{}');
    if (!event.type?.startsWith('run.')) throw new Error(`The stream has no ending: ${stream}`);
    noteEnding(run, 'sse', sight(event));
  }
}

async function read(api: Api, path: string) {
  const response = await api.fetch(path, { signal: AbortSignal.timeout(TIMEOUT) });
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.status} ${text}`);
  return text;
}
