// This module holds the connection to NATS (the broker), through which the log stores, requests and subscribes.
import {
  connect,
  ErrorCode,
  Events,
  MsgHdrsImpl,
  type Msg,
  type MsgHdrs,
  type NatsConnection,
  type NatsError,
  type Status,
  type Subscription,
} from 'nats';
import { Subject, type Observable } from 'rxjs';
import { messageOf, RunfeedError } from '#libs/events';
import { connectionOptions, explainFailure, type BrokerOptions } from './connection-options.js';
import { JetStreamError, MissingPermission, TooManySubscriptions, type NotAllowed } from './refusals.js';
import { Management, type ManagementCall } from './management.js';
import { REQUEST_TIMEOUT, Requests } from './requests.js';
import { Names } from '../storage/subjects.js';

export { isRefusal, JetStreamError } from './refusals.js';

const OLDEST_SERVER = [2, 12] as const;

export function unavailable(cause: unknown): RunfeedError {
  if (cause instanceof RunfeedError) return cause;
  return new RunfeedError('unavailable', `The log (NATS) is unavailable: ${messageOf(cause)}.`, {}, { cause });
}

function notConnected(): Promise<never> {
  return Promise.reject(new Error('not connected'));
}

/**
 * The client's first reconnect dials the server that it has just lost, and waits out the timeout if that is paused.
 * It has no option for this, so its private list is moved on by one.
 */
function tryOthersFirst(connection: NatsConnection): void {
  const { protocol } = connection as { protocol?: { server: unknown; servers?: { servers?: unknown[] } } };
  const list = protocol?.servers?.servers;
  if (list && list[0] === protocol.server) list.push(list.shift());
}

/** The header of a compare-and-set, only for sending. The client's own checks and encodes the name for every write. */
class ExpectedPosition extends MsgHdrsImpl {
  constructor(private readonly position: number) {
    super();
  }

  override encode(): Uint8Array {
    return Buffer.from(`NATS/1.0\r\nNats-Expected-Last-Subject-Sequence: ${this.position}\r\n\r\n`, 'latin1');
  }
}

/** One NATS connection that never gives up reconnecting, and the JetStream API over it. */
export class Broker {
  private up = true;
  private held = false;
  private disconnects = 0;
  private lastProtocolError: Promise<void> | undefined;
  private onReconnect: (() => void) | undefined;
  private readonly changes = new Subject<boolean>();
  private readonly refused = new Subject<NotAllowed>();
  private readonly requests: Requests;

  private constructor(
    private readonly connection: NatsConnection,
    private readonly management: Management,
    readonly names: Names,
  ) {
    this.requests = new Requests(connection, names.newInbox());
    void this.watchStatus();
  }

  static async connect(options: BrokerOptions): Promise<Broker> {
    const { servers, ...credentials } = connectionOptions(options);
    const names = new Names(options);
    const connection = await connect({
      servers,
      ...credentials,
      name: 'runfeed',
      inboxPrefix: names.inboxPrefix,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      ignoreAuthErrorAbort: true,
      pingInterval: 2_000,
      maxPingOut: 3,
      timeout: 5_000,
      noAsyncTraces: true,
    }).catch((cause: unknown) => {
      const code = (cause as NatsError).code === ErrorCode.AuthorizationViolation ? 'unauthorized' : 'unavailable';
      throw new RunfeedError(
        code,
        `Cannot connect to NATS at ${servers.join(', ')}: ${explainFailure(cause, credentials)}.`,
      );
    });
    tryOthersFirst(connection);
    const version = connection.info?.version ?? '0';
    const [major = 0, minor = 0] = version.split('.').map(Number);
    const [oldestMajor, oldestMinor] = OLDEST_SERVER;
    const isSupported = major > oldestMajor || (major === oldestMajor && minor >= oldestMinor);
    if (isSupported) {
      // The client's check needs the permission to read the account, which Runfeed can do without.
      const manager = await connection.jetstreamManager({
        domain: names.domain,
        timeout: REQUEST_TIMEOUT,
        checkAPI: false,
      });
      return new Broker(connection, new Management(manager), names);
    }
    await connection.close();
    throw new RunfeedError(
      'unavailable',
      `nats-server ${version} is too old; ${OLDEST_SERVER.join('.')} or later is needed.`,
    );
  }

  get connected(): boolean {
    return this.linked && !this.held;
  }

  /** Whether there is a connection, even one that is held. */
  get linked(): boolean {
    return this.up && !this.closed;
  }

  /** A held connection counts as away: nothing is sent on it, and nothing received is passed on. */
  hold(held: boolean): void {
    const before = this.connected;
    this.held = held;
    if (this.connected !== before) this.changes.next(this.connected);
  }

  /** Each later connection, which may lead to another server, starts out held. */
  holdOnReconnect(onReconnect: () => void): void {
    this.onReconnect = onReconnect;
  }

  get closed(): boolean {
    return this.connection.isClosed();
  }

  /** False on losing the connection, true on getting it back. */
  get connectivity(): Observable<boolean> {
    return this.changes.asObservable();
  }

  /** Each message or subscription that the server drops for want of a permission, or because of a limit. */
  get refusals(): Observable<NotAllowed> {
    return this.refused.asObservable();
  }

  get clustered(): boolean {
    return this.connection.info?.cluster !== undefined;
  }

  get maxPayload(): number {
    return this.connection.info?.max_payload ?? 1024 * 1024;
  }

  /** The server that this process is connected to. */
  get server(): NatsConnection['info'] {
    return this.connection.info;
  }

  manage<T>(call: ManagementCall<T>): Promise<T> {
    return this.connected ? this.management.call(call) : notConnected();
  }

  /** For finding out whether a held connection may be used. */
  manageWhileHeld<T>(call: ManagementCall<T>): Promise<T> {
    return this.linked ? this.management.call(call) : notConnected();
  }

  /** Works on a held connection too. The client can only list consumers in full, which takes another permission. */
  async consumerNames(stream: string): Promise<string[]> {
    if (!this.linked) return notConnected();
    const subject = this.names.api(`CONSUMER.NAMES.${stream}`);
    return (await this.exchange<{ consumers: string[] | null }>(subject, '')).consumers ?? [];
  }

  /** Stores a message and gives its position. With `expected`, only if that is the subject's last position. */
  async store(subject: string, payload: Uint8Array, expected?: number): Promise<number> {
    const condition = expected === undefined ? undefined : new ExpectedPosition(expected);
    return (await this.request<{ seq: number }>(subject, payload, condition)).seq;
  }

  /** At most once, and not stored. */
  notify(subject: string, payload: Uint8Array | string = '', reply?: string, headers?: MsgHdrs): void {
    if (this.connected) this.connection.publish(subject, payload, { reply, headers });
  }

  subscribe(subject: string, onMessage: (message: Msg) => void, queue?: string): Subscription {
    // An error here is a missing permission, which `refusals` reports.
    return this.connection.subscribe(subject, {
      queue,
      callback: (error, message) => {
        if (!error && !this.held) onMessage(message);
      },
    });
  }

  /** Resolves when the server has handled all that was sent, and its refusals have been reported. */
  async flush(): Promise<void> {
    await this.connection.flush();
    await new Promise((resolve) => setImmediate(resolve));
    await this.lastProtocolError;
  }

  request<T>(subject: string, payload: Uint8Array | string, condition?: MsgHdrs): Promise<T> {
    return this.connected ? this.exchange<T>(subject, payload, condition) : notConnected();
  }

  private async exchange<T>(subject: string, payload: Uint8Array | string, condition?: MsgHdrs): Promise<T> {
    const reply = await this.requests.send(subject, payload, condition);
    const body = reply.json<T & { error?: { err_code: number; description: string } }>();
    if (body.error) throw new JetStreamError(body.error.err_code, body.error.description);
    return body;
  }

  async close(): Promise<void> {
    if (this.connected) {
      // Sends the last acks, without waiting long on a server that has stopped answering.
      const timeout = new Promise((resolve) => setTimeout(resolve, 500).unref());
      await Promise.race([this.connection.flush().catch(() => undefined), timeout]);
    }
    const closing = this.connection.close();
    this.failRequests(new Error('the connection was closed'));
    await closing;
    this.changes.next(false);
    this.changes.complete();
    this.refused.complete();
  }

  private async watchStatus(): Promise<void> {
    for await (const status of this.connection.status()) {
      const { type } = status;
      if (type === Events.Error) this.reportRefusal(status);
      if (type !== Events.Disconnect && type !== Events.Reconnect) continue;
      this.up = type === Events.Reconnect;
      if (!this.up) {
        this.disconnects++;
        this.failRequests(new Error('the connection was lost'));
      }
      this.held = this.onReconnect !== undefined;
      if (this.up && this.onReconnect) this.onReconnect();
      else this.changes.next(this.up);
    }
  }

  private failRequests(error: Error): void {
    this.requests.failAll(error);
    this.management.failAll(error);
  }

  private reportRefusal({ data, permissionContext: denied }: Status): void {
    if (denied) {
      const refusal = new MissingPermission(denied.operation === 'publish' ? 'publish' : 'subscribe', denied.subject);
      if (refusal.operation === 'publish') this.requests.failPublished(refusal);
      this.refused.next(refusal);
    } else if (data === ErrorCode.ProtocolError && this.linked) {
      this.lastProtocolError = this.reportIfSurvived();
    }
  }

  /**
   * The client leaves out the server's words for a protocol error. Of those that a valid subject can meet, only
   * "maximum subscriptions exceeded" leaves the connection open, which an answer to a ping shows.
   */
  private async reportIfSurvived(): Promise<void> {
    const { disconnects } = this;
    const answered = await this.connection.flush().then(
      () => true,
      () => false,
    );
    if (answered && disconnects === this.disconnects) this.refused.next(new TooManySubscriptions());
  }
}
