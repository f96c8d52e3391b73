import { createParser } from 'eventsource-parser';
import fc from 'fast-check';
import { frameParser } from './frames.js';

test('reads the frames that a general SSE parser does, wherever the stream is cut', () => {
  const json = fc.jsonValue({ stringUnit: 'binary' }).map((value) => JSON.stringify([value, '\u2028']));
  const frame = fc.oneof(
    fc.constantFrom('retry: 1000\n\n', ': heartbeat\n\n'),
    json.map((data) => `id: 4.0\ndata: ${data}\n\n`),
    json.map((data) => `event: problem\ndata: ${data}\n\n`),
  );
  const property = fc.property(fc.array(frame), fc.boolean(), fc.integer({ min: 1, max: 80 }), (frames, crlf, size) => {
    const stream = `${frames.join('')}data: {"cut`.replaceAll('\n', crlf ? '\r\n' : '\n');
    const expected: unknown[] = [];
    createParser({ onEvent: (one) => expected.push(one) }).feed(stream);
    const pieces = stream.match(new RegExp(`[^]{1,${size}}`, 'g'))!;
    expect(pieces.flatMap(frameParser())).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
