import { RunfeedError, StoredEvent } from '#libs/events';
import { Lease } from '../lanes/lease.js';
import { LaneSender } from './lane-sender.js';
import { JsonPayloads, type Payload } from './payloads.js';

/** One turn of a lane that is owed events 1 to 6, in pages of two. Those up to `gone` are no longer stored. */
async function turn(answer: (sequences: number[]) => unknown, { batch = null as object | null, gone = 0 } = {}) {
  const history = {
    async page(_: string, after: number) {
      if (after < gone) throw new RunfeedError('history_gone', 'gone');
      return { events: [after + 1, after + 2].map((sequence) => new StoredEvent(sequence, '{}')) };
    },
    endOfGap: async () => gone,
  };
  const lane = { run_id: 'run', cursor: 0, target: 6, replay: '{}', batch_through: 0 };
  const save = async () => lease.renewed(performance.now(), { ...lane });
  const lease: Lease = new Lease(lane as never, performance.now(), { save, halt() {} });
  const destinations = { of: async () => ({ batch, payloads: new JsonPayloads(() => '{}', batch as never) }) };
  const sent: number[][] = [];
  const send = async (_: Lease, __: unknown, { events }: Payload) => {
    sent.push(events.map(({ sequence }) => sequence));
    return answer(sent.at(-1)!);
  };
  const sender = new LaneSender(history as never, { error() {} } as never, destinations as never, { send } as never);
  const pause = await sender.deliver(lease);
  await new Promise(setImmediate);
  lease.dispose();
  return { sent, pause, cursor: lane.cursor, finished: lease.position(0) > 6 };
}

test('a failed request ends the turn, and nothing after it is sent or passed', async () => {
  const result = await turn(([sequence]) => (sequence === 3 ? 5_000 : 'done'));
  expect(result).toEqual({ sent: [[1], [2], [3]], pause: 5_000, cursor: 2, finished: false });
});

test('a fault on our side ends the turn where it happened', async () => {
  const result = await turn(([sequence]) => (sequence === 2 ? Promise.reject(new Error('bug')) : 'done'));
  expect(result).toEqual({ sent: [[1], [2]], pause: 10_000, cursor: 1, finished: false });
});

test('a batch that is too large goes as halves, before the next batch', async () => {
  const batch = { max_events: 2, max_bytes: 1_000, max_wait: 1 };
  const result = await turn((sequences) => (sequences.join() === '3,4' ? 'split' : 'done'), { batch });
  expect(result).toEqual({ sent: [[1, 2], [3, 4], [3], [4], [5, 6]], pause: 1_000, cursor: 6, finished: true });
});

test('delivery goes on after events that are no longer stored', async () => {
  const result = await turn(() => 'done', { gone: 4 });
  expect(result).toEqual({ sent: [[5], [6]], pause: 0, cursor: 6, finished: true });
});
