import { Transcript } from './transcript.js';

test('a takeover says what is withdrawn, and the totals leave that out', () => {
  const transcript = new Transcript();
  const printed = [
    ['tool.completed', { name: 'kept' }],
    ['checkpoint', { name: 'saved' }],
    ['tool.completed', { name: 'lost' }],
    ['run.resumed', { attempt: 2, checkpoint_sequence: 2 }],
    ['run.completed', {}],
  ].map(([type, data], at) => transcript.render(JSON.stringify({ sequence: at + 1, type, data, timestamp: '' })));
  expect(printed[3]).toContain('The output after event 2 is withdrawn.');
  expect(printed[4]).toMatch(/Tools: kept(?!,)/);
});
