import { Decoder } from '#libs/formats';
import { PipedStream } from './piped-stream.js';

const interrupt = ['updates', { __interrupt__: [{ id: 'port', value: 'Which port?' }] }];

test('an interrupt is warned of in a body that was to end its run, but not in a piped stream', () => {
  const body = new Decoder('langgraph', { endsRun: true });
  body.push(interrupt);
  body.end();
  expect(body.warnings).toMatchObject([{ code: 'run_left_open' }]);

  const piped = new PipedStream('langgraph', 'seed');
  piped.push(interrupt);
  expect(piped.end(undefined).warnings).toEqual([]);
});
