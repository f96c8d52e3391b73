import type { Socket } from 'node:net';
import type { System } from '../systems/system.js';
import { open, requestHead } from './connection.js';

const MARK = '~'.charCodeAt(0);
const ZERO = '0'.charCodeAt(0);

export interface Audience {
  /** Called after each read that held events, with how many. */
  onEvents(viewer: Viewer, count: number): void;
  onFault(error: Error): void;
}

/** An SSE reader that demands each numbered event once and in order. */
export class Viewer {
  private socket: Socket | undefined;
  /** The digits so far of a number that is being read, or -1. */
  private number = -1;

  constructor(
    private readonly system: System,
    readonly run: string,
    private readonly audience: Audience,
    /** The number of the last event. */
    public seen = 0,
  ) {}

  connect(): void {
    const { system, run, seen } = this;
    const socket = (this.socket = open(system.port, (bytes) => this.read(bytes)));
    this.number = -1;
    socket.on('error', () => undefined).on('close', () => socket === this.socket && this.fail('was cut off'));
    const cursor = seen > 0 ? `Last-Event-ID: ${seen}\r\n` : '';
    socket.write(
      `${requestHead('GET', system.streamPath(run), system.headers)}${cursor}Accept: text/event-stream\r\n\r\n`,
    );
  }

  close(): void {
    this.socket?.destroy();
    this.socket = undefined;
  }

  private read(bytes: Buffer): void {
    const before = this.seen;
    for (let at = 0; at < bytes.length; at++) {
      if (this.number === -1) {
        if ((at = bytes.indexOf(MARK, at)) === -1) break;
        this.number = 0;
      } else if (bytes[at]! >= ZERO) {
        this.number = this.number * 10 + bytes[at]! - ZERO;
      } else {
        if (this.number !== ++this.seen) return this.fail(`got event ${this.number} in place of ${this.seen}`);
        this.number = -1;
      }
    }
    if (this.seen > before) this.audience.onEvents(this, this.seen - before);
  }

  private fail(what: string): void {
    this.audience.onFault(new Error(`A viewer of ${this.run} ${what}.`));
  }
}
