/** This module starts, resumes or rejoins a thread's run for LangGraph's `useStream`. */
import { chatLabel, chatPath, getJson } from '../chat/requests.js';
import { retry } from '../chat/retry.js';
import { postForRun } from '../chat/start-run.js';
import { cancelRun } from '../chat/stop.js';
import { createHttp, type ClientOptions, type Http } from '../http.js';
import { isOutage } from '../outage.js';
import { RunFrames, type GraphFrame } from './run-frames.js';

/** `url`, `token`, `apiKey` and `tenant` are for Runfeed, `fetch` is for every request, and the rest are for the app's route. */
export interface StreamTransportOptions extends ClientOptions {
  /** The app's route, which starts a run whose label `chat` is the thread's id, and answers `{"run_id":"…"}`. */
  api: string;
  headers?: Record<string, string>;
  /** Default: `console.error`. */
  onCancelError?: (error: unknown) => void;
}

/** What `useStream` gives its transport. */
export interface StreamPayload {
  input?: unknown;
  context?: unknown;
  command?: { resume?: unknown };
  config?: { configurable?: Record<string, unknown> };
  signal: AbortSignal;
}

/** A `UseStreamTransport` that reads through any reconnect. `submit(null)` shows the thread, and follows its run. */
export class RunfeedStreamTransport {
  readonly #options: StreamTransportOptions;
  readonly #http: Http;
  /** The run of the latest request, once it is known, and that of the one before. */
  #latest: { threadId: string; run: Promise<RunFrames | undefined>; before?: RunFrames } | undefined;
  /** The run that the page no longer shows, and that is therefore not its to stop. */
  #left: Promise<RunFrames | undefined> | undefined;

  constructor(options: StreamTransportOptions) {
    this.#options = options;
    this.#http = createHttp(options);
  }

  async stream({ signal, ...payload }: StreamPayload): Promise<AsyncGenerator<GraphFrame>> {
    const threadId = String(payload.config?.configurable?.thread_id);
    const latest = this.#latest?.threadId === threadId ? this.#latest : undefined;
    // After a request that failed, the run before it may still wait for its answer.
    const before = latest && (await latest.run.catch(() => latest.before));
    const run = this.#runFor(threadId, payload, before, signal);
    this.#latest = { threadId, run, before };
    // `stop()` aborts too, and calls `cancel` before this takes effect.
    signal.addEventListener('abort', () => queueMicrotask(() => void (this.#left = run)));
    return (await run)?.read(signal) ?? nothing();
  }

  /** Cancels the run. Give it as `onStop`: the request's own signal also aborts when the page changes threads. */
  readonly cancel = (): void => {
    if (this.#latest?.run === this.#left) return;
    this.#latest?.run.then(
      (run) => run && this.#cancel(run),
      // If the route fails, there is no run to cancel.
      () => undefined,
    );
  };

  async #runFor(
    threadId: string,
    payload: Omit<StreamPayload, 'signal'>,
    before: RunFrames | undefined,
    signal: AbortSignal,
  ): Promise<RunFrames | undefined> {
    const { input, command } = payload;
    if (input == null && !command) {
      const runId = await this.#latestRun(threadId, signal);
      return runId ? new RunFrames(this.#http, runId) : undefined;
    }
    if (before?.interrupts.length) {
      const path = `/v1/runs/${encodeURIComponent(before.runId)}`;
      const run = await getJson<{ status: string; waiting: string | null }>(this.#http, path, signal, [before.runId]);
      if (command?.resume !== undefined && run.status === 'running') return before.resumed(command.resume);
      // LangGraph drops an interrupt when new input comes, so nothing would ever answer it.
      if (run.waiting === 'input') this.#cancel(before);
    }
    const { api, headers, fetch: send } = this.#options;
    const init = { headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(payload) };
    return new RunFrames(this.#http, await postForRun(api, init, send), input);
  }

  /** The chat's stream waits until the list of runs has all that the chat has begun. */
  async #latestRun(threadId: string, signal: AbortSignal): Promise<string | undefined> {
    const active = await retry(() => this.#http(`${chatPath(threadId)}/stream?poll=0`, { signal }), isOutage, signal);
    void active.body?.cancel().catch(() => undefined);
    const runId = active.headers.get('runfeed-run-id');
    if (runId) return decodeURIComponent(runId);
    const path = `/v1/runs?${chatLabel(threadId)}&limit=1`;
    return (await getJson<{ data: { run_id: string }[] }>(this.#http, path, signal)).data[0]?.run_id;
  }

  #cancel({ runId, hasBegun }: RunFrames): void {
    cancelRun(this.#http, runId, hasBegun).catch(this.#options.onCancelError ?? console.error);
  }
}

async function* nothing(): AsyncGenerator<GraphFrame> {}
