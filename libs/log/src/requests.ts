import type { Msg, MsgHdrs, NatsConnection } from 'nats';

const TIMEOUT = 4_000;
const NO_RESPONDERS = 503;
/** This many go out at once, so that the server works on them while this process prepares the next. */
const ENOUGH_FOR_A_WRITE = 12;

export class NoResponders extends Error {
  override readonly name = 'NoResponders';

  constructor() {
    super('no responders');
  }
}

interface Request {
  subject: string;
  payload: Uint8Array | string;
  headers: MsgHdrs | undefined;
  deadline: number;
  resolve(reply: Msg): void;
  reject(error: unknown): void;
}

/**
 * Request and reply, with the requests of one turn of the event loop joined into few writes to the socket.
 * The client's own `request` costs a write, a timer and an Error with its stack each time.
 */
export class Requests {
  private readonly inbox: string;
  /** By token, oldest first. */
  private readonly awaiting = new Map<number, Request>();
  private issued = 0;
  private sent = 0;
  private sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly connection: NatsConnection,
    inbox: string,
  ) {
    this.inbox = `${inbox}.`;
    connection.subscribe(`${this.inbox}*`, { callback: (error, reply) => void (error || this.receive(reply)) });
  }

  send(subject: string, payload: Uint8Array | string, headers?: MsgHdrs): Promise<Msg> {
    return new Promise((resolve, reject) => {
      if (this.sent === this.issued) setImmediate(() => this.flush());
      const deadline = performance.now() + TIMEOUT;
      this.awaiting.set(++this.issued, { subject, payload, headers, deadline, resolve, reject });
      this.sweeper ??= setTimeout(() => this.sweep(), TIMEOUT);
      if (this.issued - this.sent >= ENOUGH_FOR_A_WRITE) this.flush();
    });
  }

  /** A reply does not survive its connection, so there is no point in waiting out the timeout. */
  failAll(error: Error): void {
    for (const request of this.awaiting.values()) request.reject(error);
    this.awaiting.clear();
    this.sweep();
  }

  private flush(): void {
    while (this.sent < this.issued) {
      const request = this.awaiting.get(++this.sent);
      if (!request) continue;
      try {
        this.connection.publish(request.subject, request.payload, {
          reply: this.inbox + this.sent,
          headers: request.headers,
        });
      } catch (error) {
        this.take(this.sent)?.reject(error);
      }
    }
  }

  private receive(reply: Msg): void {
    const request = this.take(Number(reply.subject.slice(this.inbox.length)));
    if (reply.headers?.code === NO_RESPONDERS) request?.reject(new NoResponders());
    else request?.resolve(reply);
  }

  private sweep(): void {
    clearTimeout(this.sweeper);
    this.sweeper = undefined;
    const now = performance.now();
    for (const [token, { deadline }] of this.awaiting) {
      if (deadline > now) return void (this.sweeper = setTimeout(() => this.sweep(), deadline - now));
      this.take(token)?.reject(new Error('no answer'));
    }
  }

  private take(token: number): Request | undefined {
    const request = this.awaiting.get(token);
    this.awaiting.delete(token);
    return request;
  }
}
