/** This module reads one run as LangGraph's frames, through any reconnect, until it ends or is interrupted. */
import { mayBeEarly, retry, RUN_START_TIMEOUT_MS } from '../chat/retry.js';
import { throwIfAborted } from '../chat/signals.js';
import { stayConnected, type StreamTarget } from '../connection.js';
import { ClientError } from '../error.js';
import type { Frame } from '../frames.js';
import type { Http } from '../http.js';

export interface GraphFrame {
  event: string;
  data: unknown;
}

export class RunFrames {
  /** Whether the server has let the run be read. */
  hasBegun = false;
  /** The ids of those that the stream ended with. */
  interrupts: string[] = [];
  readonly #http: Http;
  readonly #input: unknown;
  /** Sent until the server has taken it. */
  #resume: unknown;
  #requests = 0;
  #cursor: string | undefined;
  /** An event may give several frames, and only the last has the cursor. Until that comes, a reconnect repeats them. */
  #held: GraphFrame[] = [];

  constructor(
    http: Http,
    readonly runId: string,
    input?: unknown,
  ) {
    this.#http = http;
    this.#input = input;
  }

  /** The same run from its answer on. The answer names its interrupt, so that it cannot meet one that came later. */
  resumed(resume: unknown): RunFrames {
    const next = new RunFrames(this.#http, this.runId, this.#input);
    const keys = resume !== null && typeof resume === 'object' ? Object.keys(resume) : [];
    const isById = keys.length > 0 && keys.every((key) => this.interrupts.includes(key));
    next.#resume = isById || this.interrupts.length > 1 ? resume : { [this.interrupts[0]!]: resume };
    return Object.assign(next, { hasBegun: true, interrupts: this.interrupts });
  }

  async *read(signal: AbortSignal): AsyncGenerator<GraphFrame> {
    const connection = new AbortController();
    const close = (): void => connection.abort();
    const ready: GraphFrame[] = [];
    let [isOver, wake] = [false, (): void => undefined];
    const reading = this.#connect(connection.signal, (frames) => {
      ready.push(...frames);
      if (this.interrupts.length > 0 || frames.at(-1)?.event === 'end') close();
      wake();
    });
    void reading.catch(() => undefined).then(() => ((isOver = true), wake()));
    signal.addEventListener('abort', close);
    try {
      // The hook takes a `metadata` frame that is not the first as a replay, and drops the chunks it had of these messages.
      yield { event: '', data: null };
      while (!isOver || ready.length > 0) {
        throwIfAborted(signal);
        if (ready.length === 0) await new Promise<void>((resolve) => (wake = resolve));
        yield* ready.splice(0);
      }
      throwIfAborted(signal);
      await reading;
    } finally {
      signal.removeEventListener('abort', close);
      close();
    }
  }

  async #connect(signal: AbortSignal, onFrames: (frames: GraphFrame[]) => void): Promise<void> {
    const target: StreamTarget = {
      request: () => {
        this.#held = [];
        this.#requests++;
        const headers = this.#cursor ? { 'last-event-id': this.#cursor } : undefined;
        const body = { input: this.#input, command: { resume: this.#resume } };
        const path = `/v1/runs/${encodeURIComponent(this.runId)}/stream?format=langgraph`;
        return [path, { method: 'POST', body, headers, runIds: [this.runId] }];
      },
      receive: (frames) => frames.forEach((frame) => this.#take(frame, onFrames)),
    };
    await retry(
      () => stayConnected(this.#http, target, signal),
      (error, elapsedMs) =>
        this.#wasOwnAnswer(error) || (!this.hasBegun && mayBeEarly(error) && elapsedMs < RUN_START_TIMEOUT_MS),
      signal,
    );
  }

  /** A request that got no response may have been stored, and then its repeat is refused. */
  #wasOwnAnswer(error: unknown): boolean {
    const isAnswered = error instanceof ClientError && error.code === 'already_answered';
    if (!isAnswered || this.#requests === 1) return false;
    this.#resume = undefined;
    return true;
  }

  #take({ id, event, data }: Frame, onFrames: (frames: GraphFrame[]) => void): void {
    // An error with no cursor is not the run's. It says that this connection is ending early.
    if (!event || event === 'poll' || (event === 'error' && !id)) return;
    if (event === 'end') return onFrames([{ event, data: null }]);
    const frame = { event, data: JSON.parse(data) as { __interrupt__?: { id: string }[] } | null };
    this.#held.push(frame);
    if (!id) return;
    [this.hasBegun, this.#cursor, this.#resume] = [true, id, undefined];
    this.interrupts = (event === 'values' && frame.data?.__interrupt__?.map((interrupt) => interrupt.id)) || [];
    onFrames(this.#held.splice(0));
  }
}
