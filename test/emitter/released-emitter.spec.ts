import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { packShortDeltas } from '#libs/events';
import type { RunLog } from '#libs/log';
import { connectPacking } from '../support/packing.js';
import { newRunId, range, runPath, textOf } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const FIXTURES = join(ROOT, 'test/fixtures/released-emitters');
const RELEASES = readdirSync(FIXTURES).flatMap((file) => file.match(/^\w+(?=\.mjs\.gz$)/) ?? []);
const AGENT = `
  const [emitter, url, apiKey, id] = process.argv.slice(1);
  const feed = await (await import(emitter)).connect({ url, apiKey });
  await feed.run({ id, labels: { user: '7' } }, async (run) => {
    run.text('Hello, ');
    run.text(await run.ask({ request_id: 'name' }));
    await run.flush();
    console.log('waiting');
    await new Promise((resolve) => run.signal.addEventListener('abort', resolve));
  }).catch((error) => console.log(error.runStatus, error.reason));
  await feed.close();`;

/** It reads its inbox only once it is answered, and so has to search for the older messages. */
const LATE_READER = `
  const [emitter, url, id] = process.argv.slice(1);
  const feed = await (await import(emitter)).connect({ url });
  await feed.run({ id }, async (run) => {
    run.text(await run.ask({ request_id: 'go' }));
    const texts = [];
    if (run.inbox) for await (const { text } of run.inbox) if (texts.push(text) === 10) break;
    run.text(texts.join(''));
  });
  await feed.close();`;

let stack: Stack;
let log: RunLog;
let folder: string;
const agents: TestProcess[] = [];

beforeAll(async () => {
  folder = temporaryDirectory();
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  for (const release of RELEASES) {
    writeFileSync(join(folder, `${release}.mjs`), gunzipSync(readFileSync(join(FIXTURES, `${release}.mjs.gz`))));
  }
  stack = await startStack();
  log = await connectPacking(stack.nats.url);
});
afterAll(async () => {
  await log?.close();
  await Promise.all([stack?.stop(), ...agents.map((agent) => agent.stop())]);
  await removeDirectory(folder);
});

describe.each(RELEASES)('the emitter of release %s', (release) => {
  test.each(['HTTP', 'NATS'])('publishes, is answered and hears a cancel over %s', async (transport) => {
    const id = newRunId();
    const url = transport === 'HTTP' ? stack.url : stack.nats.url;
    const args = ['--input-type=module', '-e', AGENT, `./${release}.mjs`, url, API_KEY, id];
    const agent = new TestProcess(process.execPath, args, { cwd: folder });
    agents.push(agent);
    await until(async () => (await stack.api.post(`${runPath(id)}/inputs/name`, { value: 'Ada' })).status === 200);
    await agent.waitForOutput(/waiting/);
    expect((await stack.api.post(`${runPath(id)}/messages`, { text: 'It reads no inbox' })).status).toBe(200);
    await stack.api.post(`${runPath(id)}/cancel`, { reason: 'enough' });
    await agent.waitForOutput(/cancelled enough/);
    expect((await agent.exited).code).toBe(0);
    expect(textOf(await stack.api.history(id))).toBe('Hello, Ada');
    expect(await stack.api.run(id)).toMatchObject({ status: 'cancelled', labels: { user: '7' }, last_sequence: 7 });
  });

  test('writes, is answered and reads its inbox over NATS on a run with packed records', async () => {
    const id = newRunId();
    const addPack = (...texts: string[]) =>
      log.append(id, { events: [packShortDeltas(id, { type: 'text.delta', texts }, () => undefined)] });
    await addPack('a');
    for (const digit of range(0, 9)) {
      await stack.api.post(`${runPath(id)}/messages`, { text: String(digit) });
      await addPack('b', 'c');
    }
    expect((await log.head(id)).body.toString()).toMatch(/^\[/);
    const args = ['--input-type=module', '-e', LATE_READER, `./${release}.mjs`, stack.nats.url, id];
    const agent = new TestProcess(process.execPath, args, { cwd: folder });
    agents.push(agent);
    await until(async () => (await log.head(id)).header.state.questions);
    await addPack('d', 'e');
    expect((await log.head(id)).body.toString()).toMatch(/^"id"/);
    await stack.api.post(`${runPath(id)}/inputs/go`, { value: '!' });
    expect((await agent.exited).code).toBe(0);
    const inbox = release === '3de438e' ? '' : '0123456789';
    expect(textOf(await stack.api.history(id))).toBe(`a${'bc'.repeat(10)}de!${inbox}`);
  });
});
