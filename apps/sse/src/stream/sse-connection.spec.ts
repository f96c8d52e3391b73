import { Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { PIECE_SIZE } from '../limits/pieces.js';
import { SseConnection } from './sse-connection.js';

const FRAME = 'x'.repeat(PIECE_SIZE);

/** Writes 100 large frames to a reader that takes nothing until it is told to. */
function stalledStream(failAt?: number) {
  const state = { rendered: 0, received: 0, outcome: undefined as unknown };
  let [stalled, pending] = [true, () => {}];
  const response = new Writable({
    write(chunk, _, done) {
      if (chunk.length >= PIECE_SIZE) state.received += chunk.length;
      if (stalled) pending = done;
      else done();
    },
  });
  const connection = new SseConnection(Object.assign(response, { writeHead() {} }) as never, { usual: 60 });
  function* frames() {
    while (state.rendered < 100) {
      if (++state.rendered === failAt) throw new Error('broken');
      yield FRAME;
    }
  }
  const subscription = connection.inPieces(frames()).subscribe({
    next: (piece) => connection.write(piece),
    complete: () => (state.outcome = 'complete'),
    error: (error) => (state.outcome = error.message),
  });
  async function readOn() {
    stalled = false;
    pending();
    await connection.drained();
    connection.end();
  }
  return { state, subscription, readOn };
}

test('frames are rendered only as fast as the reader takes them', async () => {
  const { state, readOn } = stalledStream();
  await setImmediate();
  expect(state.rendered).toBe(1);
  await readOn();
  expect(state).toEqual({ rendered: 100, received: 100 * PIECE_SIZE, outcome: 'complete' });
});

test('nothing more is rendered for a stream that has ended', async () => {
  const { state, subscription, readOn } = stalledStream();
  subscription.unsubscribe();
  await readOn();
  expect(state.rendered).toBe(1);
});

test('a fault in a later piece fails the stream', async () => {
  const { state, readOn } = stalledStream(3);
  await readOn();
  expect(state).toEqual({ rendered: 3, received: 2 * PIECE_SIZE, outcome: 'broken' });
});
