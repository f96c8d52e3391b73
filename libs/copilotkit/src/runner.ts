// This module is CopilotKit's `AgentRunner` on Runfeed. It keeps no thread in memory, so any process serves any call.
import type { BaseEvent } from '@ag-ui/client';
import { AgentRunner, ThreadAccessDeniedError, ThreadAlreadyRunningError } from '@copilotkit/runtime/v2';
import type {
  AgentRunnerConnectRequest,
  AgentRunnerIsRunningRequest,
  AgentRunnerRunRequest,
  AgentRunnerStopRequest,
} from '@copilotkit/runtime/v2';
import { Observable, ReplaySubject } from 'rxjs';
import { createClient, type Client } from '#libs/client';
import { connect, type Feed } from '#libs/emitter';
import { endingOf, messageOf, RunfeedError } from '#libs/events';
import { answerOf, resumeEntries } from '#libs/formats';
import { histories, Outlines, type Outline } from './history.js';
import { Recording, runError } from './recording.js';
import { Replay, type Reading } from './replay.js';
import { isRefusal, nameFor, RUN_LABEL, runPath, STOP_REQUESTED, Thread, type ThreadRun } from './thread.js';

/** Milliseconds that an agent has to stop by itself, before its run is cancelled. */
const STOP_TIMEOUT = 2_000;
const REQUEST_TIMEOUT = 15_000;

export interface ThreadRequest {
  threadId: string;
  /** The id from the runtime's `identifyUser`. Empty without one, and absent in a call from your own code. */
  ownerId?: string;
}

type PerRequest<Value> = Value | ((request: ThreadRequest) => Value | Promise<Value>);

export interface RunfeedAgentRunnerOptions {
  /** Default: `RUNFEED_URL`. */
  url?: string;
  /** A full key. Default: `RUNFEED_API_KEY`. */
  apiKey?: string;
  /** The tenant that a root key acts in. Default: `RUNFEED_TENANT`. */
  tenant?: PerRequest<string | undefined>;
  /** Put on each run. A request reaches only a thread that began with all of them. */
  labels?: PerRequest<Record<string, string | number | boolean>>;
  /** Seconds after which the run of a process that died fails, and its thread is free again. Default: 20. */
  idleTimeout?: number;
}

interface Found {
  client: Client;
  tenant: string | undefined;
  thread: Thread;
}

export class RunfeedAgentRunner extends AgentRunner {
  private readonly url: string;
  private readonly apiKey: string | undefined;
  private readonly outlines = new Outlines((run, events) => new Replay(run, events, { threadId: '' }).outline());
  private feed: Promise<Feed> | undefined;

  constructor(private readonly options: RunfeedAgentRunnerOptions = {}) {
    super();
    this.url = (options.url ?? environment('RUNFEED_URL') ?? '').trim();
    this.apiKey = (options.apiKey ?? environment('RUNFEED_API_KEY')?.split(',')[0])?.trim();
    if (!/^https?:\/\//i.test(this.url))
      throw new RunfeedError(
        'invalid_request',
        'RunfeedAgentRunner needs a "url" (or RUNFEED_URL) that starts with http:// or https://.',
      );
  }

  /** The run begins at once, and goes on when its page leaves. */
  run(request: AgentRunnerRunRequest): Observable<BaseEvent> {
    const events = new ReplaySubject<BaseEvent>();
    this.start(request, (event) => events.next(event)).then(
      () => events.complete(),
      (error: unknown) => report(events, error),
    );
    return events.asObservable();
  }

  connect(request: AgentRunnerConnectRequest): Observable<BaseEvent> {
    return new Observable((page) => {
      const left = new AbortController();
      const replay = async (): Promise<void> => {
        const { client, thread } = await this.find(request);
        for await (const event of read(client, thread.runs, request, left.signal)) page.next(event);
        page.complete();
      };
      replay().catch((error: unknown) => report(page, error));
      return () => left.abort();
    });
  }

  async isRunning(request: AgentRunnerIsRunningRequest): Promise<boolean> {
    return (await this.find(request)).thread.running.length > 0;
  }

  async isThreadAccessible(threadId: string, { ownerId }: { ownerId: string }): Promise<boolean> {
    return (await this.find({ threadId, ownerId })).thread.isAccessible;
  }

  /** Resolves once the run has ended, so the thread takes the next. */
  async stop(request: AgentRunnerStopRequest): Promise<boolean> {
    const { client, thread } = await this.find(request);
    // A page has its own ids for the parts of an emitter's run, which are stored nowhere.
    const isMeant = ({ labels }: ThreadRun): boolean =>
      request.runId === undefined || !(RUN_LABEL in labels) || labels[RUN_LABEL] === nameFor(request.runId);
    const stopped = await Promise.all(thread.running.filter(isMeant).map((run) => stopRun(client, run)));
    return stopped.includes(true);
  }

  /** Sends what is waiting, and disconnects. Call it before the process exits. */
  async close(options?: { timeout?: number }): Promise<void> {
    await (await this.feed?.catch(() => undefined))?.close(options);
  }

  private async start(request: AgentRunnerRunRequest, send: (event: BaseEvent) => void): Promise<void> {
    const [found, feed] = await Promise.all([this.find(request), this.connectFeed()]);
    const { client, tenant, thread } = found;
    if (!thread.isAccessible) throw new ThreadAccessDeniedError();
    const outlines = await this.outlines.of(client, tenant, thread.runs);
    const answered = await answerQuestions(found, outlines, request);
    if (answered) {
      const reading = { threadId: request.threadId, resumed: { ...answered, runId: request.input.runId } };
      for await (const event of read(client, [answered.run], reading, new AbortController().signal)) send(event);
      return;
    }
    const runId = await thread.claim(request.input.runId, this.options.idleTimeout ?? 20);
    const known = new Set(outlines.flatMap(({ messageIds }) => messageIds));
    await new Recording(feed.attach(runId, { tenant }), request, known, send).record(client);
  }

  private async find({ threadId, ownerId }: ThreadRequest): Promise<Found> {
    const valueOf = async <Value>(option: PerRequest<Value>): Promise<Value> =>
      option instanceof Function ? option({ threadId, ownerId }) : option;
    const [given, tenant = environment('RUNFEED_TENANT')?.trim() || undefined] = await Promise.all([
      valueOf(this.options.labels ?? {}),
      valueOf(this.options.tenant),
    ]);
    const labels: Record<string, string> = {};
    for (const [name, value] of Object.entries(given)) {
      // Left out, it would open everybody's threads to a request whose user could not be found.
      if (value == null) throw new RunfeedError('invalid_request', `The label "${name}" has no value.`);
      labels[name] = String(value);
    }
    const client = createClient({ url: this.url, apiKey: this.apiKey, tenant, fetch: fetchInTime });
    return { client, tenant, thread: await Thread.find(client, threadId, { ownerId, labels }) };
  }

  /** A failure is not kept, so a process that starts while Runfeed is down recovers. */
  private connectFeed(): Promise<Feed> {
    return (this.feed ??= connect({ url: this.url, apiKey: this.apiKey }).catch((error: unknown) => {
      this.feed = undefined;
      throw error;
    }));
  }
}

async function* read(
  client: Client,
  runs: ThreadRun[],
  reading: Reading,
  signal: AbortSignal,
): AsyncGenerator<BaseEvent> {
  for await (const [run, history] of histories(client, runs)) {
    if (signal.aborted) return;
    yield* new Replay(run, history, reading).events(client, signal);
  }
}

/** Gives `resume` to an agent that asked through an emitter, and says where its page left off. */
async function answerQuestions(
  { client, thread }: Found,
  outlines: Outline[],
  { input }: AgentRunnerRunRequest,
): Promise<{ run: ThreadRun; sequence: number } | undefined> {
  let answered;
  for (const entry of resumeEntries(input.resume)) {
    const at = outlines.findLastIndex(({ questions }) => questions.has(entry.interruptId));
    const question = outlines[at]?.questions.get(entry.interruptId);
    if (!question || question.isInterrupt) continue;
    answered = { run: thread.runs[at]!, sequence: question.sequence };
    await client.answer(answered.run.run_id, entry.interruptId, answerOf(entry)).catch((error: unknown) => {
      // Another device came first, or the time ran out. The page sees what followed.
      if (!isRefusal(error, 'already_answered', 'run_ended')) throw error;
    });
  }
  return answered;
}

async function stopRun(client: Client, { run_id, labels }: ThreadRun): Promise<boolean> {
  if (RUN_LABEL in labels) {
    try {
      await client.request('POST', `${runPath(run_id)}/events`, { type: STOP_REQUESTED });
    } catch (error) {
      if (isRefusal(error, 'run_ended')) return false;
      throw error;
    }
    const signal = AbortSignal.timeout(STOP_TIMEOUT);
    for await (const { type } of client.events(run_id, { types: [STOP_REQUESTED], signal }))
      if (endingOf(type)) return true;
  }
  await client.cancel(run_id, 'Run stopped by user');
  return true;
}

/** The runtime knows its own two errors, and would hide the cause of any other from the page. */
function report(page: Pick<ReplaySubject<BaseEvent>, 'next' | 'error' | 'complete'>, error: unknown): void {
  if (error instanceof ThreadAlreadyRunningError || error instanceof ThreadAccessDeniedError) return page.error(error);
  page.next(runError(error));
  page.complete();
}

/** A stream has a signal of its own. */
async function fetchInTime(...[url, init]: Parameters<typeof fetch>): Promise<Response> {
  if (init?.signal) return fetch(url, init);
  try {
    return await fetch(url, { ...init, signal: AbortSignal.timeout(REQUEST_TIMEOUT) });
  } catch (cause) {
    const reason = messageOf((cause as Error).cause ?? cause);
    throw new RunfeedError('unavailable', `The Runfeed server cannot be reached: ${reason}`, {}, { cause });
  }
}

function environment(name: string): string | undefined {
  return globalThis.process?.env[name];
}
