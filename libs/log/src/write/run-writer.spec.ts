import { draftFromJson, hasCode, type Draft, type StoredEvent } from '#libs/events';
import { chance, seededTest, sleep, trim, upTo, type FakeJetStream } from '../../../../test/support/fake-broker.js';
import { decodeEvents, type AppendRequest, type AppendResult, type RunLog } from '../index.js';

const RUN = 'run';
const ENDINGS = ['completed', 'failed', 'cancelled'];

/** How a publisher makes a retry safe. Without either, it cannot retry. */
type Retry = 'key' | 'ids' | 'never';

interface Told {
  ids: string[];
  outcome: AppendResult | 'unknown' | 'ended';
}

/** Its id is in its data too, since an id that the publisher chooses would make a repeat recognisable. */
function draft(id: string, retry: Retry, type = chance(0.5) ? 'text.delta' : 'note'): Draft {
  return draftFromJson(RUN, { type, ...(retry === 'ids' && { id }), data: { delta: id } });
}

const idOf = ({ envelope }: StoredEvent) => (envelope.data as { delta: string }).delta;

/** Sends each attempt to any instance, as a load balancer would. */
async function send(logs: RunLog[], request: AppendRequest, retry: Retry): Promise<Told['outcome']> {
  for (;;) {
    try {
      return await logs[upTo(logs.length - 1)]!.append(RUN, request);
    } catch (error) {
      if (hasCode(error, 'run_ended')) return 'ended';
      if (!hasCode(error, 'unavailable')) throw error;
      if (retry === 'never') return 'unknown';
    }
  }
}

/** A few requests, one after the other, and then an ending. */
async function publish(logs: RunLog[], publisher: number, retry: Retry): Promise<Told[]> {
  const told: Told[] = [];
  for (let offset = 0, left = 4 + upTo(4); left >= 0; left--) {
    const ids = Array.from({ length: left ? 1 + upTo(2) : 1 }, (_, index) => `${publisher}-${offset + index}`);
    const events = ids.map((id) => draft(id, retry, left ? undefined : `run.${ENDINGS[publisher]}`));
    const request = { events, idempotency: retry === 'key' ? { key: `key-${publisher}`, offset } : undefined };
    // An impatient publisher repeats a request while the first is still under way.
    const repeat =
      retry !== 'never' && chance(0.2) ? sleep(upTo(40)).then(() => send(logs, request, retry)) : undefined;
    told.push({ ids, outcome: await send(logs, request, retry) });
    if (repeat) told.push({ ids, outcome: await repeat });
    offset += ids.length;
    await sleep(upTo(20));
  }
  return told;
}

async function race(server: FakeJetStream, retries: Retry[], { trimming = false } = {}) {
  const witness = await server.connect();
  const stored: StoredEvent[] = [];
  witness.live(RUN).subscribe((record) => stored.push(...decodeEvents(record)));
  const logs: RunLog[] = [];
  for (let count = 2 + upTo(1); count > 0; count--)
    logs.push(await server.connect({ requests: 0.15, notices: 0.3, staleReads: 0.3 }));

  const publishing = Promise.all(retries.map((retry, publisher) => publish(logs, publisher, retry)));
  for (let trims = trimming ? 8 : 0; trims > 0; trims--) await sleep(upTo(60)).then(() => trim(witness, RUN));
  const publishers = await publishing;
  // Writes that were given up on may still arrive.
  await sleep(5_000);

  const ids = stored.map(idOf);
  // Order: no number is skipped or repeated, and no event is stored twice.
  expect(stored.map(({ sequence }) => sequence)).toEqual(stored.map((_, index) => index + 1));
  expect(ids).toEqual([...new Set(ids)]);
  for (const told of publishers) {
    let reached = 0;
    for (const { ids: sent, outcome } of told) {
      const kept = ids.filter((id) => sent.includes(id));
      if (outcome === 'ended') expect(kept).toEqual([]);
      else if (outcome === 'unknown') expect([[], sent]).toContainEqual(kept);
      else {
        // No loss: what was acknowledged is there, where its publisher was told, and after its earlier events.
        expect(ids.slice(outcome.last! - sent.length, outcome.last!)).toEqual(sent);
        expect(outcome.last).toBeGreaterThanOrEqual(reached);
        reached = outcome.last!;
      }
    }
  }
  // One ending, which is last, and is the one that every instance reports.
  const endings = stored.filter(({ type }) => type.startsWith('run.'));
  expect(endings).toEqual([stored.at(-1)]);
  expect((await witness.head(RUN))!.header.state).toMatchObject({
    sequence: stored.length,
    status: endings[0]!.type.slice('run.'.length),
  });
}

seededTest('rival writers store each request once and in order, though acks are lost', 15, (server) =>
  race(server, ['key', 'ids', 'never']),
);

// Event ids are recognised only while the log has their events, so no publisher here relies on them.
seededTest('trimming under rival writers reuses no number and forgets no key', 15, (server) =>
  race(server, ['key', 'never', 'key'], { trimming: true }),
);

seededTest('calls that do not wait for each other are stored in call order', 5, async (server) => {
  const [log, rival] = [await server.connect(), await server.connect()];
  const calls: Promise<AppendResult>[] = [];
  const rivals: Promise<AppendResult>[] = [];
  for (let call = 0; call < 30; call++) {
    calls.push(log.append(RUN, { events: [draft(`own-${call}`, 'never')] }));
    rivals.push(rival.append(RUN, { events: [draft(`rival-${call}`, 'never')] }));
    await sleep(upTo(8));
  }
  const [own, others] = [await Promise.all(calls), await Promise.all(rivals)];
  const numbers = (results: AppendResult[]) => results.map(({ last }) => last!);
  expect(numbers(own)).toEqual(numbers(own).sort((a, b) => a - b));
  expect(numbers([...own, ...others]).sort((a, b) => a - b)).toEqual(Array.from({ length: 60 }, (_, at) => at + 1));
});
