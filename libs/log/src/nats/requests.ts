// This module sends the NATS requests that have one reply. Those with many replies go through replies.ts.
import { ErrorCode, type Msg, type MsgHdrs, type NatsConnection, type NatsError } from 'nats';
import { deniedReplies, NotAllowed, type MissingPermission } from './refusals.js';

export const REQUEST_TIMEOUT = 4_000;
/** The status with which the server answers a request that nobody subscribes to. */
export const NO_RESPONDERS = 503;
/** This many go out at once, so that the server works on them while this process prepares the next. */
const FLUSH_THRESHOLD = 12;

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
  private listening = false;
  private sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly connection: NatsConnection,
    inbox: string,
  ) {
    this.inbox = `${inbox}.`;
    this.listen();
  }

  send(subject: string, payload: Uint8Array | string, headers?: MsgHdrs): Promise<Msg> {
    return new Promise((resolve, reject) => {
      if (this.sent === this.issued) setImmediate(() => this.flush());
      const deadline = performance.now() + REQUEST_TIMEOUT;
      this.awaiting.set(++this.issued, { subject, payload, headers, deadline, resolve, reject });
      this.sweeper ??= setTimeout(() => this.sweep(), REQUEST_TIMEOUT);
      if (this.issued - this.sent >= FLUSH_THRESHOLD) this.flush();
    });
  }

  /** A reply does not survive its connection, so there is no point in waiting out the timeout. */
  failAll(error: Error): void {
    for (const request of this.awaiting.values()) request.reject(error);
    this.awaiting.clear();
    this.sweep();
  }

  /** The server names the subject of a message that it drops, and no reply will come. */
  failPublished(refusal: MissingPermission): void {
    for (const [token, { subject }] of this.awaiting)
      if (token <= this.sent && subject === refusal.subject) this.take(token)?.reject(refusal);
  }

  private listen(): void {
    const subject = `${this.inbox}*`;
    this.listening = true;
    this.connection.subscribe(subject, {
      callback: (error, reply) => {
        if (!error) return this.receive(reply);
        // The next request subscribes again, in case the permission has been given by then.
        this.listening = false;
        this.failAll(deniedReplies(subject));
      },
    });
  }

  private flush(): void {
    while (this.sent < this.issued) {
      const request = this.awaiting.get(++this.sent);
      if (!request) continue;
      try {
        if (!this.listening) this.listen();
        this.connection.publish(request.subject, request.payload, {
          reply: this.inbox + this.sent,
          headers: request.headers,
        });
      } catch (error) {
        const tooLarge = (error as NatsError).code === (ErrorCode.MaxPayloadExceeded as string);
        this.take(this.sent)?.reject(
          tooLarge ? new NotAllowed('A message is larger than the max_payload of NATS.') : error,
        );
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
