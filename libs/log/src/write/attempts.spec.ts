import { draftFromJson, hasCode, overdueQuestions, type Envelope, type StoredEvent } from '#libs/events';
import { chance, seededTest, sleep, trim, upTo, type FakeJetStream } from '../../../../test/support/fake-broker.js';
import { decodeEvents, type RunLog } from '../index.js';

const RUN = 'run';
/* eslint-disable-next-line @typescript-eslint/no-explicit-any -- events are read loosely */
type Event = Envelope<string, any> & { position?: number };

const drafts = (events: object[]) => events.map((event) => draftFromJson(RUN, event));
const isClosing = ({ type }: Event) => type === 'input.provided' || type === 'input.expired';

/** Few ids and prompts, so that one id often stands for another question than before. */
const someQuestion = () => ({ request_id: `q${upTo(1)}`, prompt: `p${upTo(1)}` });

class World {
  readonly stored: StoredEvent[] = [];
  readonly logs: RunLog[] = [];
  /** What each takeover was told. */
  readonly told: Awaited<ReturnType<RunLog['resume']>>[] = [];
  working = true;

  get events() {
    return this.stored.map(({ envelope }) => envelope as Event);
  }

  /** Each try goes to any instance. Gives nothing if the attempt has ended. */
  async retry<T>(call: (log: RunLog) => Promise<T>): Promise<T | undefined> {
    for (;;) {
      try {
        return await call(this.logs[upTo(this.logs.length - 1)]!);
      } catch (error) {
        if (hasCode(error, 'attempt_ended')) return undefined;
        if (!hasCode(error, 'unavailable')) throw error;
      }
    }
  }

  /** One attempt, which matches its questions as an emitter does. A `plain` one begins without a takeover. */
  async work(key: string, plain = false) {
    const options = { retry_window: 600 };
    const read = async (after: number) => this.stored.slice(after, after + 1 + upTo(5));
    const resumed = plain ? undefined : await this.retry((log) => log.resume(RUN, { key, options }, read));
    if (!plain && !resumed) return;
    if (resumed) this.told.push(resumed);
    let [earlier, position, offset] = [resumed?.questions ?? [], 0, 0];
    const write = async (...events: object[]) => {
      const marked = events.map((event) => ({ ...event, metadata: { attempt: resumed?.attempt ?? 1 } }));
      const request = { events: drafts(marked), options, attempt: resumed?.attempt, idempotency: { key, offset } };
      offset += events.length;
      return this.retry((log) => log.append(RUN, request));
    };
    if (plain) await write({ type: 'run.started' });
    for (let steps = 2 + upTo(6); steps > 0; steps--) {
      await sleep(upTo(25));
      const events: object[] = [];
      if (chance(0.15)) {
        [earlier, position] = [[], 0];
        events.push({ type: 'checkpoint', data: { name: `${key} ${steps}` } });
      } else if (chance(0.6)) {
        const [data, old] = [someQuestion(), earlier[position++]];
        if (old?.data.request_id === data.request_id && old.data.prompt === data.prompt) continue;
        if (old && !old.closing)
          events.push({
            type: 'input.expired',
            data: { request_id: old.data.request_id, asked_sequence: old.sequence },
          });
        const expires_at = new Date(Date.now() + upTo(80)).toISOString();
        events.push({ type: 'input.requested', data: { ...data, expires_at }, position: old && position - 1 });
      } else events.push({ type: 'text.delta', data: { text: key } });
      if (!(await write(...events))) return;
    }
    const stop = chance(0.6) ? { type: 'run.suspended' } : { type: 'run.attempt_failed', data: { error: {} } };
    if (chance(0.7)) await write(stop, { type: 'text.delta', data: { text: 'late' } });
  }

  /** A person, whose answer names the asking that they saw, and the reaper. Neither names an attempt. */
  async closeQuestions(log: RunLog) {
    for (; this.working; await sleep(upTo(40))) {
      const state = (await log.head(RUN))?.header.state;
      if (!state) continue;
      const open = state.questions?.find(([, closing]) => closing === 0);
      const events =
        open && chance(0.4)
          ? [{ type: 'input.provided', data: { request_id: open[0], value: open[2] } }]
          : overdueQuestions(state, Date.now()).map(([request_id]) => ({
              type: 'input.expired',
              data: { request_id },
            }));
      if (events.length > 0)
        await log.append(RUN, { events: drafts(events), guard: (run) => run?.state.sequence === state.sequence });
    }
  }
}

async function race(server: FakeJetStream, trimming: boolean) {
  const world = new World();
  const witness = await server.connect();
  witness.live(RUN).subscribe((record) => world.stored.push(...decodeEvents(record)));
  for (let count = 2; count > 0; count--)
    world.logs.push(await server.connect({ requests: 0.05, notices: 0.3, staleReads: 0.3 }));

  const closing = world.closeQuestions(await server.connect());
  const plain = chance(0.5) ? world.work('plain', true) : undefined;
  while (plain && world.stored.length === 0) await sleep(5);
  const worker = async (name: string) => {
    for (let task = 0; task < 3; task++) await sleep(upTo(200)).then(() => world.work(`${name}${task}`));
  };
  const workers = Promise.all([plain, worker('a'), worker('b')]);
  for (let trims = trimming ? 4 : 0; trims > 0; trims--) await sleep(upTo(150)).then(() => trim(witness, RUN));
  await workers;
  world.working = false;
  await closing;
  await sleep(5_000);

  const { events, told } = world;
  expect(events.map(({ sequence }) => sequence)).toEqual(events.map((_, index) => index + 1));
  expect(new Set(told.map(({ attempt }) => attempt)).size).toBe(told.length);
  expect(told.length).toBeGreaterThan(0);
  let [attempt, stopped] = [1, false];
  for (const event of events) {
    // Attempts are numbered without a gap, and nothing of a fenced one is stored.
    if (event.type === 'run.resumed') {
      expect(event.data.attempt).toBe(++attempt);
      stopped = false;
    }
    if (event.metadata) expect({ by: event.metadata.attempt, stopped }).toEqual({ by: attempt, stopped: false });
    stopped ||= event.type === 'run.suspended' || event.type === 'run.attempt_failed';
  }
  for (const { sequence, checkpoint, questions } of told) {
    const before = events.slice(0, sequence);
    const saved = before.findLast(({ type }) => type === 'checkpoint');
    expect(checkpoint?.name).toBe(saved?.data.name);
    if (sequence > 1) expect(before.at(-1)!.data.checkpoint_sequence).toBe(saved?.sequence ?? 0);
    const asked = before.slice(saved?.sequence).filter(({ type }) => type === 'input.requested');
    const places: Event[] = [];
    for (const event of asked) places[event.position ?? places.length] = event;
    expect(questions.map((question) => question.sequence)).toEqual(places.map((event) => event.sequence));
    for (const question of questions) {
      // An answer never reaches another question: it was given after this asking, and before any other of its id closed.
      const ofId = before.filter(({ data }) => data.request_id === question.data.request_id);
      const first = ofId.find((event) => event.sequence > question.sequence && isClosing(event));
      if (question.closing || first)
        expect(events[(first ?? question.closing)!.sequence - 1]).toEqual(question.closing);
      if (first?.type !== 'input.provided') continue;
      const seen = first.data.value as number;
      expect(seen).toBeLessThanOrEqual(question.sequence);
      expect(ofId.filter((e) => isClosing(e) && e.sequence > seen && e.sequence < first.sequence)).toEqual([]);
    }
  }
}

seededTest('of racing attempts only the latest is stored, and an answer stays with its question', 25, (server) =>
  race(server, false),
);

seededTest('the same holds while the log is trimmed', 15, (server) => race(server, true));
