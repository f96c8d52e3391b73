import { once } from 'node:events';
import { connect } from 'node:net';
import { loadSettings, type RunningApp } from '#libs/runtime';
import { startSse } from '../../apps/sse/src/index.js';
import { Api, range, runPath } from '../support/api.js';
import { createDatabase, freePort, startNats, until, type TestServer } from '../support/servers.js';

// The app runs in this process, so that its timers can be counted.
let nats: TestServer;
let app: RunningApp;
let monitor: string;
beforeAll(async () => {
  const port = await freePort();
  monitor = `http://127.0.0.1:${port}`;
  nats = await startNats({ config: `http: 127.0.0.1:${port}` });
  const env = { NATS_URL: nats.url, DATABASE_URL: await createDatabase(), RUNFEED_API_KEY: 'key', PORT: '0' };
  app = await startSse(loadSettings({ ...env, RUNFEED_LOG_LEVEL: 'silent' }));
});
afterAll(() => app.close().then(() => nats.dispose()));

async function held() {
  const { connections } = await (await fetch(`${monitor}/connz?subs=1`)).json();
  const subjects: string[] = connections.flatMap((each: { subscriptions_list: string[] }) => each.subscriptions_list);
  return {
    subscriptions: subjects.length,
    timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
  };
}

test('readers that leave during the access check, the replay or the wait leave nothing behind', async () => {
  const api = new Api(app.url!, 'key');
  for (let batch = 0; batch < 20; batch++)
    await api.publish('long', Array(100).fill({ type: 'blob', data: 'x'.repeat(2000) }));
  const before = await held();

  const visit = async (run: string, leave: 'at once' | 'on data') => {
    const token = await api.token({ run_id: run });
    const socket = connect(Number(new URL(app.url!).port), '127.0.0.1');
    await new Promise((resolve) =>
      socket.write(`GET ${runPath(run)}/stream?token=${token} HTTP/1.1\r\nhost: x\r\n\r\n`, resolve),
    );
    if (leave === 'on data') await once(socket, 'data');
    socket.resetAndDestroy();
  };
  const staying = await api.stream('not begun');
  const during = await held();
  expect(during.subscriptions).toBe(before.subscriptions + 1);
  await Promise.all(
    range(1, 10).flatMap((n) => [
      visit(`new ${n}`, 'at once'),
      visit('long', 'on data'),
      visit(`waiting ${n}`, 'on data'),
    ]),
  );
  await staying.close();

  await until(async () => {
    const after = await held();
    return after.subscriptions === before.subscriptions && after.timers <= before.timers;
  });
});
