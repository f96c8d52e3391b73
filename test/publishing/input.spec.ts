import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { newRunId, runPath } from '../support/api.js';
import { runCli } from '../support/processes.js';
import { removeDirectory, temporaryDirectory } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const TIME = '2026-01-15T10:30:05.120Z';
const EVENTS = [
  { id: 'a', type: 'note', timestamp: TIME, data: { text: '“Café” €5', score: null } },
  { id: 'b', type: 'note', timestamp: TIME, data: {} },
];
const LINES = EVENTS.map((event) => `${JSON.stringify(event)}\n`).join('');
const timed = (timestamp: unknown) => LINES.replaceAll(`"${TIME}"`, JSON.stringify(timestamp));
const WINDOWS_1252 = Buffer.from(LINES.replace('“Café” €', '\x93Caf\xe9\x94 \x80'), 'latin1');
const FORMS = {
  'a byte-order mark': `\ufeff${LINES}`,
  'UTF-16LE': Buffer.from(`\ufeff${LINES}`, 'utf16le'),
  'UTF-16BE without a mark': Buffer.from(LINES, 'utf16le').swap16(),
  CRLF: LINES.replaceAll('\n', '\r\n'),
  'blank lines': `\n${LINES.replaceAll('\n', '\n \t\n\n')}`,
  'a pretty-printed array': JSON.stringify(EVENTS, null, 2),
  'pretty-printed objects': EVENTS.map((event) => JSON.stringify(event, null, '\t')).join('\n'),
  'lines joined by curl -d': LINES.replaceAll('\n', ''),
  'SSE with CRLF': EVENTS.map((event) => `data: ${JSON.stringify(event)}\r\n\r\n`).join(''),
  gzip: gzipSync(LINES),
  "Python's NaN": LINES.replace('null', 'NaN'),
  "Python's -Infinity": LINES.replace('null', '-Infinity'),
  'an offset': timed('2026-01-15T16:00:05.120+05:30'),
  "Python's str(datetime)": timed('2026-01-15 02:30:05.120000-08:00'),
  'Unix seconds': timed(Date.parse(TIME) / 1000),
  'Unix milliseconds': timed(Date.parse(TIME)),
};

let stack: Stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());

async function expectStored(run: string) {
  expect(await stack.api.history(run)).toEqual(EVENTS.map((event, i) => ({ ...event, run_id: run, sequence: i + 1 })));
}

test.each(Object.entries(FORMS))('%s gives the same events as clean input', async (_, body) => {
  for (const type of ['application/json', 'application/x-ndjson', 'application/x-www-form-urlencoded']) {
    const run = newRunId();
    await stack.api.publish(run, body, { 'content-type': type });
    await expectStored(run);
  }
});

test('a declared code page is read', async () => {
  const run = newRunId();
  await stack.api.publish(run, WINDOWS_1252, { 'content-type': 'application/json; charset=windows-1252' });
  await expectStored(run);
});

test.each([
  ['an undeclared code page', WINDOWS_1252, /^Line 1: .*not valid UTF-8.*charset=windows-1252/],
  ['a time without a zone', `\n${timed('2026-01-15T10:30:05')}`, /^Line 2: .*no time zone/],
  ['a trailing comma', `[\n${LINES.replaceAll('\n', ',\n')}]`, /^Line 4: .*Unexpected token ']'/],
  ["Python's True after a NaN", '{"type":"a",\n"score":NaN,\n"done":True}', /^Line 3: .*Unexpected token 'T'/],
  ['a local date', timed('01/02/2026'), /^Line 1: "timestamp" must be/],
])('%s is refused with the line and cause', async (_, body, detail) => {
  expect((await stack.api.post(`${runPath(newRunId())}/events`, body)).body.detail).toMatch(detail);
});

test('`runfeed publish` reads a gzipped file that PowerShell wrote', async () => {
  const [run, cwd] = [newRunId(), temporaryDirectory()];
  writeFileSync(join(cwd, 'events.gz'), gzipSync(Buffer.from(`\ufeff${FORMS.CRLF}`, 'utf16le')));
  const env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
  const outcome = await runCli(['publish', run, 'events.gz'], { env, cwd }).finally(() => removeDirectory(cwd));
  expect(outcome).toMatchObject({ code: 0, stderr: '' });
  await expectStored(run);
});

test('`runfeed publish` asks for the code page, and reads it when told', async () => {
  const run = newRunId();
  const options = { env: { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY }, stdin: WINDOWS_1252 };
  expect((await runCli(['publish', run], options)).stderr).toMatch(/Line 1: .*as in --encoding windows-1252/);
  await runCli(['publish', run, '--encoding', 'windows-1252'], options);
  await expectStored(run);
});
