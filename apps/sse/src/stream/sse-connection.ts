/** Writes SSE frames and keep-alives to the socket: an event's last step to a browser. */
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { Observable } from 'rxjs';
import type { RunfeedError } from '#libs/events';
import type { Page } from '#libs/reader';
import { TimeSlice } from '#libs/store';
import { tenantActing } from '../credentials/credential.js';
import { holdPage, isLarge } from '../limits/large-pages.js';
import { takePiece } from '../limits/pieces.js';
import type { Poll } from './poll.js';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};
/** How soon a browser comes back. It is sent with no data, so it is no event. */
const RETRY = 'retry: 1000\n\n';
const KEEPALIVE = ': keepalive\n\n';
const CRLF = Buffer.from('\r\n');
/** Frames of this length wait for their reader outside the heap, and are not copied for each. */
const LONG_FRAMES = 256 * 1024;

/** What a format changes about a connection. */
export interface Dialect {
  headers?: OutgoingHttpHeaders;
  opening?: string;
  keepAlive?(): string | undefined;
  /** The last frame of a stream that stops before its run does. */
  interruption?(problem: RunfeedError, code?: string): string;
}

/** It has a name and no `id`, so a reader that reconnects can tell it from the run's own events. */
export function problemFrame(body: object, name = 'problem'): string {
  return `event: ${name}\ndata: ${JSON.stringify(body)}\n\n`;
}

/** The writing side of one SSE response. Nothing is sent before `open`, so until then it can still be refused. */
export class SseConnection {
  dialect: Dialect = {};
  /** Set if the response is to end once it has sent what there is. */
  poll: Poll | undefined;
  /** Of the last event written, for a keep-alive that names it. */
  sequence = 0;
  /** The socket itself where that is possible: the response would make four writes of each, for every reader. */
  private wire: Writable;
  private draining: Promise<void> | undefined;
  /** Pending while `inPieces` has frames left. */
  private unfinished: Promise<void> | undefined;
  private heartbeat: NodeJS.Timeout | undefined;
  private heartbeatSeconds: number;
  private readonly awaitingDrain = new Set<() => void>();

  /** The `intervals` between keep-alives are the one that the reader asked for, and the server's. */
  constructor(
    private readonly response: ServerResponse,
    private readonly intervals: { asked?: number; usual: number },
  ) {
    this.wire = response;
    response.once('close', () => {
      for (const callback of this.awaitingDrain) callback();
      this.awaitingDrain.clear();
    });
    this.heartbeatSeconds = intervals.asked ?? intervals.usual;
  }

  get isOpen(): boolean {
    return this.heartbeat !== undefined;
  }

  open(): void {
    if (this.heartbeat) return;
    const { headers, opening = '' } = this.dialect;
    this.response.writeHead(200, { ...HEADERS, 'runfeed-heartbeat-interval': this.heartbeatSeconds, ...headers });
    this.response.write(opening + RETRY);
    if (this.response.chunkedEncoding && this.response.socket) this.wire = this.response.socket;
    this.startHeartbeat();
  }

  /** Takes the run's own interval, unless the reader asked for one. Once announced, an interval only gets shorter. */
  useRunInterval(seconds: number | undefined): void {
    if (seconds === undefined || this.intervals.asked !== undefined) return;
    if (this.isOpen && seconds >= this.heartbeatSeconds) return;
    this.heartbeatSeconds = seconds;
    if (this.isOpen) this.startHeartbeat();
  }

  private startHeartbeat(): void {
    clearInterval(this.heartbeat);
    this.heartbeat = setInterval(
      () => this.wire.writableNeedDrain || this.write(this.dialect.keepAlive?.() ?? KEEPALIVE),
      this.heartbeatSeconds * 1000,
    );
  }

  write(frames: Buffer | string): void {
    this.open();
    if (frames.length === 0 || this.response.writableEnded) return;
    if (frames.length >= LONG_FRAMES) this.writeLong(typeof frames === 'string' ? Buffer.from(frames) : frames);
    else this.wire.write(this.wire === this.response ? frames : asChunk(frames));
    this.heartbeat?.refresh();
  }

  private writeLong(frames: Buffer): void {
    const pieces = this.wire === this.response ? [frames] : [`${frames.length.toString(16)}\r\n`, frames, CRLF];
    for (const piece of pieces) this.wire.write(piece);
  }

  /** Emits frames for `write`, and asks for them only as fast as the reader takes them. Subscribe to one at a time. */
  inPieces(frames: Iterator<string>): Observable<string> {
    return new Observable((subscriber) => {
      const slice = new TimeSlice();
      const emit = (): boolean => {
        const { piece, isLast } = takePiece(frames, slice);
        subscriber.next(piece);
        return isLast;
      };
      // A live page is one piece, and waits for nothing.
      if (emit()) return subscriber.complete();
      const emitRest = async (): Promise<void> => {
        do {
          await this.wireDrained();
          if (slice.isOver) await slice.next();
        } while (!subscriber.closed && !emit());
        await this.wireDrained();
      };
      this.unfinished = emitRest()
        .finally(() => (this.unfinished = undefined))
        .then(
          () => subscriber.complete(),
          (error: unknown) => subscriber.error(error),
        );
    });
  }

  /** Claims memory for a large page that is about to be written, until it has drained. False if there is none. */
  reserve(page: Page, frames: unknown = this): boolean {
    if (!isLarge(page) || this.response.destroyed) return true;
    const release = holdPage(tenantActing(this.response.req), page, frames);
    if (release) this.onceDrained(release);
    return release !== undefined;
  }

  private onceDrained(callback: () => void): void {
    const done = (): void => {
      if (this.awaitingDrain.delete(callback)) callback();
    };
    this.awaitingDrain.add(callback);
    setImmediate(() => void Promise.resolve(this.drained()).then(done));
  }

  /** Pending while the reader has not taken what was written, or the rest of a page is yet to be. */
  drained(): Promise<void> | undefined {
    return this.unfinished ?? this.wireDrained();
  }

  private wireDrained(): Promise<void> | undefined {
    if (!this.wire.writableNeedDrain) return undefined;
    return (this.draining ??= new Promise((resolve) =>
      this.wire.once('drain', () => resolve((this.draining = undefined))),
    ));
  }

  /** Safe to call after the reader has gone. */
  end(): void {
    clearInterval(this.heartbeat);
    this.response.end();
  }
}

let latest: { frames: Buffer; chunk: Buffer } | undefined;

/** In HTTP's chunked encoding. Readers that share frames are written in a row, so remembering the last will do. */
function asChunk(frames: Buffer | string): Buffer | string {
  if (typeof frames === 'string') return `${Buffer.byteLength(frames).toString(16)}\r\n${frames}\r\n`;
  if (latest?.frames !== frames)
    latest = { frames, chunk: Buffer.concat([Buffer.from(`${frames.length.toString(16)}\r\n`), frames, CRLF]) };
  return latest.chunk;
}
