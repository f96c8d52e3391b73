import type { Feed } from '#libs/emitter';
import { Api } from './api.js';
import { spawnApp, spawnCli, type TestProcess } from './processes.js';
import { createDatabase, freePort, query, startNats, type TestServer } from './servers.js';

export const API_KEY = 'test-key-0123456789';

type Env = Record<string, string | undefined>;
export type AppName = 'sse' | 'persister' | 'webhook-dispatcher';

export interface AppProcess {
  process: TestProcess;
  /** Of the API, or of a worker's health routes. */
  url: string;
  api: Api;
  /** Starts it again on the same port, once it has exited. */
  restart(): Promise<void>;
}

/** A real nats-server and database, and apps as separate processes. */
export class Stack {
  /** The first sse instance. */
  sse!: AppProcess;
  readonly apps: Partial<Record<AppName, AppProcess>> = {};
  private readonly processes: TestProcess[] = [];
  private readonly feeds: Feed[] = [];

  constructor(
    readonly nats: TestServer,
    readonly databaseUrl: string,
    readonly env: Env,
    /** Whether each app is a new `runfeed serve`, for tests of the process itself: its exit, or its memory. */
    private readonly viaCli = false,
  ) {}

  get api() {
    return this.sse.api;
  }

  get url() {
    return this.sse.url;
  }

  async start(name: AppName, env: Env = {}): Promise<AppProcess> {
    const port = String(await freePort());
    const url = `http://127.0.0.1:${port}`;
    const app = { url, api: new Api(url, API_KEY) } as AppProcess;
    app.restart = async () => {
      await app.process?.exited;
      const settings = { ...this.env, PORT: port, RUNFEED_OPS_PORT: port, ...env };
      app.process = this.viaCli ? spawnCli(['serve', name], settings) : spawnApp(name, settings);
      this.processes.push(app.process);
      await app.process.waitForOutput(/"msg":"started"/);
    };
    await app.restart();
    this.apps[name] ??= app;
    if (name === 'sse') this.sse ??= app;
    return app;
  }

  /** An emitter that is closed with the stack. */
  async connect(): Promise<Feed> {
    // Most tests have no use for the emitter, so they do not wait for it to load.
    const { connect } = await import('#libs/emitter');
    const feed = await connect({ url: this.url, apiKey: API_KEY });
    this.feeds.push(feed);
    return feed;
  }

  query(sql: string, values?: unknown[]) {
    return query(this.databaseUrl, sql, values);
  }

  async stop() {
    await Promise.all(this.feeds.map((feed) => feed.close()));
    await Promise.all(this.processes.map((process) => process.stop()));
    await this.nats.dispose();
  }
}

export async function startStack(
  options: { apps?: AppName[]; env?: Env; nats?: TestServer; databaseUrl?: string; viaCli?: boolean } = {},
) {
  const [nats, databaseUrl] = await Promise.all([options.nats ?? startNats(), options.databaseUrl ?? createDatabase()]);
  const env = {
    NATS_URL: nats.url,
    DATABASE_URL: databaseUrl,
    RUNFEED_API_KEY: API_KEY,
    RUNFEED_WEBHOOK_ALLOW_CIDRS: '127.0.0.0/8',
    ...options.env,
  };
  const stack = new Stack(nats, databaseUrl, env, options.viaCli);
  const started = await Promise.allSettled((options.apps ?? ['sse', 'persister']).map((name) => stack.start(name)));
  const failure = started.find((result) => result.status === 'rejected');
  if (!failure) return stack;
  await stack.stop();
  throw failure.reason;
}
