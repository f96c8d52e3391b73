import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { connect } from 'nats';
import { startEmbeddedNats } from '#libs/embedded';
import { createDatabase, query, startNats, startPostgres, type TestServer } from '../support/servers.js';

function connectTo(url: string, pass = new URL(url).password) {
  return connect({ servers: new URL(url).host, user: 'runfeed', pass, reconnect: false });
}

describe('nats-server', () => {
  let nats: TestServer;
  beforeAll(async () => (nats = await startNats()));
  afterAll(() => nats.dispose());

  test('listens on loopback and demands a password that only its owner can read', async () => {
    expect(readFileSync(nats.logFile, 'utf8')).toContain('Listening for client connections on 127.0.0.1:');
    await expect(connectTo(nats.url, 'wrong')).rejects.toThrow(/Authorization/);
    expect(statSync(join(nats.directory, 'nats.conf')).mode & 0o777).toBe(0o600);
  });

  test('keeps an acknowledged message through a kill', async () => {
    const before = await connectTo(nats.url);
    await (await before.jetstreamManager()).streams.add({ name: 'kept', subjects: ['kept'] });
    await before.jetstream().publish('kept', 'hello');
    await before.close();
    await nats.kill();
    await nats.start();
    const after = await connectTo(nats.url);
    const message = await (await after.jetstreamManager()).streams.getMessage('kept', { seq: 1 });
    await after.close();
    expect(message.string()).toBe('hello');
  });

  test('stops a server left on its directory and takes over its URL', async () => {
    const successor = await startEmbeddedNats(nats.directory);
    await successor.stop();
    expect(successor.url).toBe(nats.url);
    expect(() => process.kill(nats.pid, 0)).toThrow(/ESRCH/);
  });

  test('spares a stranger that has the recorded pid, and moves off a port that is taken', async () => {
    const stranger = createServer();
    await new Promise<void>((resolve) => stranger.listen(0, '127.0.0.1', resolve));
    const { port } = stranger.address() as AddressInfo;
    writeFileSync(join(nats.directory, 'port'), String(port));
    writeFileSync(join(nats.directory, 'server.pid'), `${process.pid}\nanother start time\n`);
    const successor = await startEmbeddedNats(nats.directory);
    await successor.stop();
    stranger.close();
    expect(new URL(successor.url).port).not.toBe(String(port));
  });

  test("gives the server's reason when it cannot start", async () => {
    await expect(startNats({ config: 'colour: blue' })).rejects.toThrow(/did not start: .*unknown field "colour"/);
  });
});

describe('Postgres', () => {
  let postgres: TestServer;
  beforeAll(async () => (postgres = await startPostgres()));
  afterAll(() => postgres.dispose());

  test('is UTF8, on loopback alone, and demands its password', async () => {
    const sql = `SELECT current_setting('server_encoding') AS encoding, current_setting('listen_addresses') AS host,
      current_setting('unix_socket_directories') AS sockets, lower('É')`;
    expect(await query(postgres.url, sql)).toEqual([{ encoding: 'UTF8', host: '127.0.0.1', sockets: '', lower: 'é' }]);
    const wrong = Object.assign(new URL(postgres.url), { password: 'wrong' });
    await expect(query(wrong.href, 'SELECT 1')).rejects.toThrow(/password authentication failed/);
  });

  test('keeps a committed row through a kill', async () => {
    await query(postgres.url, `CREATE TABLE kept AS SELECT 'hello' AS word`);
    await postgres.kill();
    await postgres.start();
    expect(await query(postgres.url, 'TABLE kept')).toEqual([{ word: 'hello' }]);
  });

  test('the shared server gives each caller an empty database', async () => {
    const [first, second] = await Promise.all([createDatabase(), createDatabase()]);
    await query(first, 'CREATE TABLE mine ()');
    await expect(query(second, 'TABLE mine')).rejects.toThrow(/does not exist/);
  });
});
