import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { draftFromJson } from '#libs/events';
import { RunLog } from '#libs/log';
import { TestProcess } from '../support/processes.js';
import { freePort, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { embedded } from '../support/shared-modules.js';

const directory = temporaryDirectory();
const servers: TestProcess[] = [];
const logs: RunLog[] = [];

async function startServer(name: string, config: string) {
  const file = join(directory, `${name}.conf`);
  writeFileSync(file, `listen: "127.0.0.1:-1"\n${config}`);
  const server = new TestProcess(await embedded.findNatsServer(), ['--config', file]);
  servers.push(server);
  const [, address] = await server.waitForOutput(/client connections on (\S+)[^]*Server is ready/);
  return Object.assign(server, { url: `nats://${address}` });
}

async function open({ url }: { url: string }) {
  logs.push(await RunLog.connect({ url, domain: 'hub' }));
  return logs.at(-1)!;
}

afterAll(async () => {
  await Promise.all(logs.map((log) => log.close()));
  await Promise.all(servers.map((server) => server.stop()));
  await removeDirectory(directory);
});

test('large events are read and continued through a leaf node, whose link is never cut', async () => {
  const port = await freePort();
  const jetstream = `jetstream { store_dir: "${directory}", domain: hub }`;
  const hub = await startServer('hub', `${jetstream}\nleafnodes { listen: "127.0.0.1:${port}" }`);
  const leaf = await startServer('leaf', `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`);
  const older = await open(hub);
  // Older releases fill a message up to this size.
  Object.defineProperty(older['streams'], 'messageLimit', { value: 1024 * 1024 - 1024 });
  const [writer, reader] = [await until(() => open(leaf)), await open(leaf)];

  for (const [name, log] of Object.entries({ older, writer })) {
    for (const size of [785_000, 900_000, 1_047_000]) {
      const [id, text] = [`${name}-${size}`, 'x'.repeat(size)];
      const note = (data: object) => ({ events: [draftFromJson(id, { type: 'note', data })] });
      await log.append(id, note({ text }));
      expect((await reader.head(id))?.header.state.sequence).toBe(1);
      expect(await reader.sequenceAt(id, 0)).toBe(0);
      expect((await reader.read(id, 0)).events[0].text.includes(text)).toBe(true);
      await reader.append(id, note({}));
      expect((await writer.head(id))?.header.state.sequence).toBe(2);
    }
  }
  expect(hub.output + leaf.output).not.toMatch(/maximum payload|Leafnode connection closed/i);
});
