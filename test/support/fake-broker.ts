// This module stands in for JetStream under a real RunLog, in memory and on fake time, with faults drawn from a seed.
import { jest } from '@jest/globals';
import { NEVER } from 'rxjs';
import { RunLog } from '#libs/log';
import { Broker, JetStreamError } from '../../libs/log/src/nats/broker.js';
import { REQUEST_TIMEOUT } from '../../libs/log/src/nats/requests.js';
import { Names } from '../../libs/log/src/storage/subjects.js';

export const sleep = (milliseconds: number) => new Promise<void>((resolve) => setTimeout(resolve, milliseconds));
export const chance = (share = 0) => Math.random() < share;
export const upTo = (most: number) => Math.floor(Math.random() * (most + 1));

/** How often each fault strikes one connection, from 0 to 1. */
export interface Faults {
  /** A request is lost, or carried out only after its timeout, or its answer is lost. A write may be refused falsely. */
  requests?: number;
  /** A notice is lost, or late, or comes twice. */
  notices?: number;
  /** A direct get goes to a replica that lacks the newest messages. */
  staleReads?: number;
}

interface Message {
  subject: string;
  seq: number;
  time: string;
  data: Buffer;
}
interface Query {
  seq?: number;
  last_by_subj?: string;
  next_by_subj?: string;
  batch?: number;
}
type Listener = (message: object) => void;

const names = new Names();

/**
 * Declares a test that plays a scenario once for each seed, and names the seed that fails.
 * `SEED=7` plays that one alone, and `SEEDS=5000` searches further.
 */
export function seededTest(name: string, seeds: number, scenario: (server: FakeJetStream) => Promise<void>) {
  const { SEED, SEEDS = seeds } = process.env;
  test(name, async () => {
    for (const seed of SEED ? [Number(SEED)] : Array(Number(SEEDS)).keys()) {
      await play(seed, scenario).catch((error: Error) => {
        throw new Error(`With SEED=${seed}: ${error.message}`, { cause: error });
      });
    }
  });
}

async function play(seed: number, scenario: (server: FakeJetStream) => Promise<void>) {
  const { random } = Math;
  let draws = 0;
  Math.random = () => {
    let bits = Math.imul(seed + 1, 0x9e3779b1) ^ Math.imul(++draws, 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 16), 0x7feb352d);
    bits = Math.imul(bits ^ (bits >>> 15), 0x846ca68b);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
  jest.useFakeTimers({ now: Date.UTC(2026, 0), doNotFake: ['nextTick', 'queueMicrotask'] });
  try {
    let settled = false;
    const outcome = scenario(new FakeJetStream()).finally(() => (settled = true));
    outcome.catch(() => undefined);
    for (let seconds = 0; !settled; seconds += 5) {
      if (seconds > 1_200) throw new Error('The scenario is stuck.');
      await jest.advanceTimersByTimeAsync(5_000);
    }
    await outcome;
  } finally {
    // What is still under way must finish, or state that a whole process shares would carry over to the next seed.
    await jest.advanceTimersByTimeAsync(20_000);
    jest.useRealTimers();
    Math.random = random;
  }
}

export class FakeJetStream {
  private readonly streams = new Map<string, { last: number; messages: Message[] }>();
  private readonly subscriptions = new Set<{ subject: string; listener: Listener; faults: Faults }>();

  /** A process of its own. Its faults begin once it is connected. */
  async connect(faults: Faults = {}): Promise<RunLog> {
    const active: Faults = {};
    const connect = jest.spyOn(Broker, 'connect').mockResolvedValue(this.broker(active) as unknown as Broker);
    const log = await RunLog.connect({ url: 'nats://127.0.0.1' }).finally(() => connect.mockRestore());
    Object.assign(active, faults);
    return log;
  }

  private broker(faults: Faults) {
    const manager = {
      streams: {
        info: (name: string) => {
          const { last, messages } = this.stream(name);
          const first_seq = messages[0]?.seq ?? last + 1;
          const state = { last_seq: last, first_seq, first_ts: messages[0]?.time, messages: messages.length };
          return { ts: new Date().toISOString(), config: { name }, state };
        },
        purge: (name: string, { seq }: { seq: number }) => {
          const stream = this.stream(name);
          stream.messages = stream.messages.filter((message) => message.seq >= seq);
          return {};
        },
      },
    };
    const manage = (call: (api: typeof manager) => unknown) => exchange(faults, () => call(manager));
    return {
      names,
      connected: true,
      closed: false,
      maxPayload: 1024 * 1024,
      connectivity: NEVER,
      refusals: NEVER,
      manage,
      store: (subject: string, data: Uint8Array, expected?: number) =>
        exchange(faults, () => {
          if (chance(faults.requests) && chance(0.3)) throw new JetStreamError(10164, 'wrong last sequence');
          const position = this.store(subject, data, expected);
          if (chance(faults.requests) && chance(0.3)) throw new JetStreamError(10008, 'temporarily unavailable');
          return position;
        }),
      request: (subject: string, query: string) =>
        exchange(faults, () => {
          const [message] = this.find(subject, JSON.parse(query) as Query);
          if (!message) throw new JetStreamError(10037, 'no message found');
          return { message: { ...message, data: message.data.toString('base64') } };
        }),
      notify: (subject: string, payload = '', reply?: string) => {
        if (reply) this.directGet(subject, JSON.parse(payload) as Query, reply, faults);
        else this.publish(subject, Buffer.from(payload));
      },
      subscribe: (subject: string, listener: Listener) => {
        const subscription = { subject, listener, faults };
        this.subscriptions.add(subscription);
        return { unsubscribe: () => this.subscriptions.delete(subscription) };
      },
    };
  }

  private stream(name: string) {
    if (!this.streams.has(name)) this.streams.set(name, { last: 0, messages: [] });
    return this.streams.get(name)!;
  }

  /** The expected position 0 passes whenever the subject is empty, so also after a trim. */
  private store(subject: string, payload: Uint8Array, expected?: number): number {
    const isEvent = matches(names.all('events'), subject);
    const stream = this.stream(isEvent ? names.eventStream(0) : names.headsStream);
    const last = stream.messages.findLast((message) => message.subject === subject)?.seq ?? 0;
    if (expected !== undefined && expected !== last) throw new JetStreamError(10071, `wrong last sequence: ${last}`);
    const data = Buffer.from(payload);
    stream.messages.push({ subject, seq: ++stream.last, time: new Date().toISOString(), data });
    if (isEvent) this.publish(subject.replace('.events.', '.live.'), data);
    return stream.last;
  }

  private find(apiSubject: string, { seq = 0, last_by_subj, next_by_subj }: Query): Message[] {
    const { messages } = this.stream(apiSubject.split('.').at(-1)!);
    if (last_by_subj) return messages.filter(({ subject }) => subject === last_by_subj).slice(-1);
    if (next_by_subj) return messages.filter((message) => message.seq >= seq && matches(next_by_subj, message.subject));
    return messages.filter((message) => message.seq === seq);
  }

  /** Gives few messages at a time, as if they were large, so that short runs take several pages. */
  private directGet(apiSubject: string, query: Query, inbox: string, faults: Faults) {
    if (chance(faults.requests) && chance(0.3)) return;
    setTimeout(() => {
      const found = this.find(apiSubject, query);
      const known = chance(faults.staleReads) ? found.slice(0, upTo(found.length)) : found;
      const { listener } = [...this.subscriptions].find(({ subject }) => subject === inbox) ?? {};
      for (const { subject, seq, time, data } of known.slice(0, 1 + upTo(8))) {
        const headers: Record<string, string> = {
          'Nats-Subject': subject,
          'Nats-Sequence': String(seq),
          'Nats-Time-Stamp': time,
        };
        listener?.({ data, headers: { last: (name: string) => headers[name] } });
      }
      listener?.({ data: Buffer.alloc(0), headers: { code: 204 } });
    }, latency());
  }

  private publish(subject: string, data: Buffer) {
    for (const subscription of this.subscriptions) {
      if (!matches(subscription.subject, subject)) continue;
      const deliver = () => {
        if (this.subscriptions.has(subscription)) subscription.listener({ subject, data, string: () => String(data) });
      };
      const fault = chance(subscription.faults.notices) ? (['lost', 'late', 'twice'] as const)[upTo(2)] : undefined;
      if (!fault || fault === 'twice') deliver();
      if (fault === 'late' || fault === 'twice') setTimeout(deliver, upTo(chance(0.5) ? 30 : 3_000));
    }
  }
}

const latency = () => 1 + upTo(5);

function matches(pattern: string, subject: string): boolean {
  return pattern.endsWith('>') ? subject.startsWith(pattern.slice(0, -1)) : pattern === subject;
}

/** One request and its answer. Whoever gets no answer cannot tell whether it was, or still will be, carried out. */
function exchange<T>(faults: Faults, carryOut: () => T): Promise<T> {
  const fault = chance(faults.requests) ? (['lost', 'late', 'unanswered'] as const)[upTo(2)] : undefined;
  return new Promise((resolve, reject) => {
    // A connection that drops fails its requests at once.
    const givesUpAfter = chance(0.7) ? 10 + upTo(20) : REQUEST_TIMEOUT;
    if (fault) setTimeout(() => reject(new Error('no answer')), givesUpAfter);
    if (fault === 'lost') return;
    const arrive = () => {
      const answer = new Promise<T>((done) => done(carryOut()));
      answer.catch(() => undefined);
      if (!fault) setTimeout(() => resolve(answer), latency());
    };
    setTimeout(arrive, fault === 'late' ? givesUpAfter + upTo(30) : latency());
  });
}

/** Drops all that the log has of a run, as the persister does. Gives the last sequence that is gone. */
export async function trim(log: RunLog, runId: string): Promise<number> {
  const { head, position } = await log.tail(runId);
  if (!head) return 0;
  await log.trimming.saveHead(runId, head.header, head.time);
  await log.trimming.cut(0, position + 1);
  return head.header.state.sequence;
}
