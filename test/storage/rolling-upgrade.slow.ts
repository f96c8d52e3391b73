import { join } from 'node:path';
import { connect } from '#libs/emitter';
import { Identity } from '#libs/log';
import { Api, range, sequencesOf, textOf } from '../support/api.js';
import { storedText } from '../support/jetstream.js';
import { TestProcess } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { buildRelease } from '../support/released-apps.js';
import { freePort, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type AppName } from '../support/stack.js';

const TICK = 100;
const cleanUps: (() => unknown)[] = [];

afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

/** Follows a run to its end, through restarts of the server. */
async function view(api: Api, runId: string, signal: AbortSignal) {
  const events = [];
  while (events.at(-1)?.type !== 'run.completed' && !signal.aborted) {
    const headers = { 'last-event-id': String(events.at(-1)?.sequence ?? 0) };
    const reader = await until(() => signal.aborted || api.stream(runId, 'coalesce=0', headers));
    if (reader !== true) events.push(...(await reader.done));
  }
  return events;
}

test('apps are replaced one at a time under live traffic, and deltas are packed only after the last', async () => {
  const folder = temporaryDirectory();
  const stack = await startStack({ apps: [], env: { RUNFEED_UPGRADE_GRACE: '1' } });
  const receiver = await Receiver.start();
  cleanUps.push(() => Promise.all([stack.stop(), receiver.close(), removeDirectory(folder)]));
  const PORT = String(await freePort());
  const spawnOld = (cli: string, name: AppName) => {
    const app = new TestProcess(process.execPath, [cli, 'serve', name], { env: { ...stack.env, PORT } });
    cleanUps.push(() => app.stop());
    return app;
  };
  const cli = buildRelease('efc1b69', join(folder, 'second'));
  const old = [spawnOld(cli, 'sse'), spawnOld(cli, 'persister'), spawnOld(cli, 'webhook-dispatcher')] as const;
  const [sse, persister, dispatcher] = old;
  await Promise.all(old.map((app) => app.waitForOutput(/"msg":"started"/)));
  const api = new Api(`http://127.0.0.1:${PORT}`, API_KEY);
  await receiver.register(api, { types: ['*'] });

  const stopping = new AbortController();
  const ended = new AbortController();
  const written = { http: '', nats: '' };
  const ids = ['http', 'nats'] as const;
  let ticks = 0;
  const agents = ids.map(async (id) => {
    const feed = await connect({ url: id === 'http' ? api.url : stack.nats.url, apiKey: API_KEY });
    await feed
      .run({ id }, async (run) => {
        while (!stopping.signal.aborted) {
          for (const text of [`${id} ${ticks} `, 'é', '\n']) {
            run.text(text);
            written[id] += text;
          }
          if (id === 'nats') ticks++;
          await new Promise((resolve) => setTimeout(resolve, TICK));
        }
      })
      .finally(() => feed.close());
  });
  cleanUps.push(() => (stopping.abort(), ended.abort(), Promise.allSettled(agents)));
  await Promise.all(ids.map((id) => until(() => api.run(id))));
  const viewers = ids.map((id) => view(api, id, ended.signal));
  const traffic = (milliseconds: number, from = ticks) => until(() => ticks >= from + milliseconds / TICK);
  const packs = async () => (await storedText(stack.nats.url)).match(/^\["text\.delta".*/gm) ?? [];
  const stage = async () => (await Identity.peek({ url: stack.nats.url })).stage;

  await traffic(1_000);
  await sse.stop();
  await stack.start('sse', { PORT });
  await traffic(1_000);
  await stack.start('persister');
  await persister.stop();
  dispatcher.signal('SIGSTOP');
  await traffic(5_000);
  expect(await stage()).toBeUndefined();
  expect(await packs()).toEqual([]);
  await dispatcher.stop();
  await stack.start('webhook-dispatcher');
  await until(async () => (await stage()) === 'packed');

  const late = spawnOld(cli, 'persister');
  const first = spawnOld(buildRelease('3de438e', join(folder, 'first')), 'persister');
  expect((await late.exited).code).toBe(1);
  expect(late.output).toContain('needs a later release');
  await first.waitForOutput(/of undefined|as it is undefined/);
  // Longer than an emitter on NATS takes to learn of the stage.
  await traffic(6_000);
  stopping.abort();
  await Promise.all(agents);

  for (const [index, id] of ids.entries()) {
    const seen = await viewers[index]!;
    const last = seen.at(-1).sequence;
    const stored = 'SELECT FROM runfeed.runs WHERE run_id = $1 AND last_sequence = $2';
    await until(
      async () => (await stack.query(stored, [id, last])).length > 0 && receiver.events(id).at(-1).sequence === last,
    );
    for (const events of [seen, await api.history(id), receiver.events(id)]) {
      expect(sequencesOf(events)).toEqual(range(1, last));
      expect(textOf(events)).toBe(written[id]);
    }
  }
  expect(await stack.query('SELECT reason FROM runfeed.set_aside')).toEqual([]);
  const packedRuns = (await packs()).flatMap((line) => /(?<=")(http|nats)(?= )/.exec(line)?.[0] ?? []);
  expect(new Set(packedRuns)).toEqual(new Set(ids));
}, 240_000);
