/**
 * This module reads many runs over one connection. It takes frames from connection.ts, and hands each run's events to
 * its listeners in store.ts and iterate.ts.
 */
import type { RunEvent } from '#libs/events';
import { stayConnected, type ConnectionState } from './connection.js';
import { ClientError, type Problem } from './error.js';
import { eventsIn, type Frame } from './frames.js';
import type { Http, HttpRequest } from './http.js';
import { parse } from './json.js';

/** The server's limits. */
const MOST_RUNS = 200;
const MOST_RUNS_OF_TOKEN = 50;
/** With their cursors, or as a token, the runs must fit into the 8 kB that proxies allow a line of a request. */
const LONGEST_RUN_LIST = 5_000;

export interface Listener {
  readonly runId: string;
  /** The last sequence it has. The stream moves it on. */
  cursor: number;
  /** Reads its events' JSON, in place of the client's own parser. */
  parse?(this: void, json: string): unknown;
  onEvents(events: RunEvent[]): void;
  /** The run is over, or cannot be read. The listener has been removed. */
  onEnd(error?: ClientError): void;
  onState?(state: ConnectionState, problem?: ClientError): void;
}

/** Carries all listeners over one connection, since a browser allows only six to a host. */
export class SharedStream {
  readonly #listeners = new Set<Listener>();
  /** Those that the present connection was made for. */
  #served = new Set<Listener>();
  /** The runs of the latest request, in the order of its cursor. */
  #runIds: string[] = [];
  #connection: AbortController | undefined;
  #restarting = false;
  readonly #http: Http;
  readonly #filters: string;

  constructor(http: Http, filters: string) {
    this.#http = http;
    this.#filters = filters;
  }

  hasRoomFor(runId: string): boolean {
    const runIds = new Set([...this.#listeners].map((listener) => listener.runId)).add(runId);
    const most = this.#http.asksForTokens ? MOST_RUNS_OF_TOKEN : MOST_RUNS;
    return runIds.size <= most && runList([...runIds]).length <= LONGEST_RUN_LIST;
  }

  /** Returns a function that removes the listener. */
  add(listener: Listener): () => void {
    this.#listeners.add(listener);
    this.#restartSoon();
    return () => {
      // Should it come back, it must wait for a connection that begins at its cursor.
      this.#served.delete(listener);
      if (this.#listeners.delete(listener)) this.#restartSoon();
    };
  }

  /** Changes made together, as by the components of one page, cost one reconnect. */
  #restartSoon(): void {
    if (this.#restarting) return;
    this.#restarting = true;
    setTimeout(() => {
      this.#restarting = false;
      this.#connection?.abort();
      if (this.#listeners.size > 0) void this.#connect((this.#connection = new AbortController()).signal);
    });
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const served = (this.#served = new Set(this.#listeners));
    const target = {
      request: () => this.#request(),
      receive: (frames: Frame[]) => this.#receive(frames),
      onState: (state: ConnectionState, problem?: ClientError) =>
        this.#active().forEach((listener) => isolated(() => listener.onState?.(state, problem))),
    };
    const error = await stayConnected(this.#http, target, signal).catch((refusal: ClientError) => refusal);
    if (signal.aborted || served !== this.#served) return;
    // A refusal that names a run is about that run alone.
    this.#end(error?.runId, error || undefined);
    if (this.#listeners.size > 0) this.#restartSoon();
  }

  #active(runId?: string): Listener[] {
    return [...this.#listeners].filter(
      (listener) => this.#served.has(listener) && (runId ?? listener.runId) === listener.runId,
    );
  }

  #request(): [string, HttpRequest] {
    const cursors = new Map<string, number>();
    for (const { runId, cursor } of this.#active()) cursors.set(runId, Math.min(cursor, cursors.get(runId) ?? cursor));
    const runIds = (this.#runIds = [...cursors.keys()]);
    // A joined delta could not be split for a second listener that is further on in the same run.
    const cursorsDiffer = this.#active().some(({ runId, cursor }) => cursor !== cursors.get(runId));
    return [
      `/v1/stream?${runList(runIds)}after=${[...cursors.values()].join('.')}&${cursorsDiffer ? 'coalesce=0&' : ''}${this.#filters}`,
      { runIds },
    ];
  }

  #receive(frames: Frame[]): void {
    let shared: RunEvent[] | undefined;
    for (const listener of this.#active()) {
      const events = listener.parse ? eventsIn(frames, listener.parse) : (shared ??= eventsIn(frames));
      const fresh = events.flatMap((event) => (event.run_id === listener.runId ? unseen(event, listener) : []));
      if (fresh.length > 0) isolated(() => listener.onEvents(fresh));
    }
    for (const { event, id, data } of frames) {
      if (event === 'poll' && id) this.#skipTo(id);
      if (event !== 'end' && event !== 'problem') continue;
      const problem = parse(data) as Problem;
      if (problem.run_id && !(problem.status >= 500))
        this.#end(problem.run_id, event === 'end' ? undefined : new ClientError(problem));
    }
  }

  /** A poll's cursor is past what the filters left out, which the next poll then need not read again. */
  #skipTo(cursor: string): void {
    const sequences = new Map(cursor.split('.').map((text, at) => [this.#runIds[at], parseInt(text)]));
    for (const listener of this.#active())
      listener.cursor = Math.max(listener.cursor, sequences.get(listener.runId) ?? 0);
  }

  #end(runId: string | undefined, error: ClientError | undefined): void {
    for (const listener of this.#active(runId)) {
      this.#listeners.delete(listener);
      isolated(() => listener.onEnd(error));
    }
    if (this.#active().length === 0) this.#connection?.abort();
  }
}

function runList(runIds: string[]): string {
  return runIds.map((runId) => `run=${encodeURIComponent(runId)}&`).join('');
}

function unseen(event: RunEvent, listener: Listener): RunEvent[] {
  if (event.sequence <= listener.cursor) return [];
  listener.cursor = event.sequence;
  return [event];
}

/** One listener's fault is reported like any uncaught error, and stops no other. */
function isolated(call: () => void): void {
  try {
    call();
  } catch (error) {
    setTimeout(() => {
      throw error;
    });
  }
}
