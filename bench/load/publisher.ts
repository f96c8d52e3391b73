import type { Socket } from 'node:net';
import type { System } from '../systems/system.js';
import { open, requestHead } from './connection.js';

/** A small delta that carries its own number, for a viewer to check. */
export function numberedDelta(number: number): string {
  return `{"type":"text.delta","data":{"text":"~${number} "}}`;
}

/** One keep-alive connection, with one request in flight. */
export class Publisher {
  private readonly socket: Socket;
  private answer = '';
  private waiting: { resolve(): void; reject(error: Error): void } | undefined;
  private closed = false;

  constructor(private readonly system: Pick<System, 'port' | 'headers' | 'batches' | 'publishPath'>) {
    this.socket = open(system.port, (bytes) => this.read(bytes));
    this.socket.on('error', () => undefined).on('close', () => this.fail('the connection was closed'));
  }

  create(run: string): Promise<void> {
    return this.request('PUT', run, '');
  }

  /** Publishes the events numbered from `after + 1`. */
  async publish(run: string, after: number, count = 1): Promise<void> {
    if (count === 1) return this.request('POST', run, numberedDelta(after + 1));
    const events: string[] = [];
    for (let number = after + 1; number <= after + count; number++) events.push(numberedDelta(number));
    if (this.system.batches) return this.request('POST', run, `[${events.join()}]`);
    for (const event of events) await this.request('POST', run, event);
  }

  request(method: string, run: string, body: string): Promise<void> {
    const head = requestHead(method, this.system.publishPath(run), this.system.headers);
    this.socket.write(
      `${head}Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
      'latin1',
    );
    return new Promise((resolve, reject) => {
      this.waiting = { resolve, reject };
      if (this.closed) this.fail('the connection was closed');
    });
  }

  close(): void {
    this.socket.destroy();
  }

  private read(bytes: Buffer): void {
    const answer = (this.answer += bytes.toString('latin1'));
    const bodyStart = answer.indexOf('\r\n\r\n') + 4;
    if (bodyStart === 3) return;
    const length = /content-length: (\d+)/i.exec(answer)?.[1];
    if (length ? answer.length < bodyStart + Number(length) : /chunked/i.test(answer) && !answer.endsWith('0\r\n\r\n'))
      return;
    this.answer = '';
    if (answer.startsWith('HTTP/1.1 2')) this.waiting?.resolve();
    else this.fail(answer.slice(0, answer.indexOf('\r')));
  }

  private fail(reason: string): void {
    this.closed = true;
    this.waiting?.reject(new Error(`A publish failed: ${reason}`));
  }
}
