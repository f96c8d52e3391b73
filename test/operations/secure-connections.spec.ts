import { chownSync, copyFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { nkeys } from 'nats';
import { embedded } from '../support/shared-modules.js';
import { connect } from '#libs/emitter';
import { Store } from '#libs/store';
import { makeCertificate } from '../support/certificates.js';
import { runCli, spawnCli, TestProcess } from '../support/processes.js';
import {
  query,
  removeDirectory,
  startPostgres,
  temporaryDirectory,
  until,
  type TestServer,
} from '../support/servers.js';

const directory = temporaryDirectory();
const ca = makeCertificate(directory, 'ca');
const stranger = makeCertificate(directory, 'stranger');
const server = makeCertificate(directory, 'server', { ca, names: 'IP:127.0.0.1' });
const client = makeCertificate(directory, 'client', { ca, names: 'DNS:localhost' });
const processes: TestProcess[] = [];
let postgres: TestServer;
let natsUrl: string;

const tlsBlock = ({ cert, key }) =>
  `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${ca.cert}", verify: true }`;
const files = { caFile: ca.cert, certFile: client.cert, keyFile: client.key };
const login = { user: 'agent', password: 'p@ss/word,1' };
const databaseUrl = (mode: string, root?: string) =>
  `${postgres.url}?sslmode=${mode}${root ? `&sslrootcert=${root}` : ''}`;
const settings = () => ({
  NATS_URL: natsUrl,
  RUNFEED_NATS_USER: login.user,
  RUNFEED_NATS_PASSWORD: login.password,
  RUNFEED_NATS_CA_FILE: ca.cert,
  RUNFEED_NATS_CERT_FILE: client.cert,
  RUNFEED_NATS_KEY_FILE: client.key,
  DATABASE_URL: databaseUrl('verify-full', ca.cert),
  RUNFEED_API_KEY: 'key',
});

async function natsWith(name: string, config: string) {
  const file = join(directory, `${name}.conf`);
  writeFileSync(file, `listen: "127.0.0.1:-1"\njetstream { store_dir: "${join(directory, name)}" }\n${config}`);
  const nats = new TestProcess(await embedded.findNatsServer(), ['--config', file]);
  processes.push(nats);
  return `nats://${(await nats.waitForOutput(/client connections on (\S+)[^]*Server is ready/))[1]}`;
}

async function publish(url: string, nats: object) {
  const feed = await connect({ url, nats });
  const result = await feed.run({ id: 'secure' }, async (run) => (run.text('Hello'), await run.flush(), 'stored'));
  await feed.close();
  return result;
}

beforeAll(async () => {
  const authorization = `authorization { user: ${login.user}, password: "${login.password}" }`;
  [postgres, natsUrl] = await Promise.all([startPostgres(), natsWith('tls', `${tlsBlock(server)}\n${authorization}`)]);
  const data = join(postgres.directory, 'data');
  const { uid, gid } = statSync(data);
  for (const [from, to] of Object.entries({ [server.cert]: 'server.crt', [server.key]: 'server.key' })) {
    copyFileSync(from, join(data, to));
    chownSync(join(data, to), uid, gid);
  }
  await query(postgres.url, 'ALTER SYSTEM SET ssl = on');
  await postgres.stop();
  writeFileSync(join(data, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 scram-sha-256\n');
  await postgres.start();
});

afterAll(async () => {
  await Promise.all([...processes.map((process) => process.stop()), postgres?.dispose()]);
  await removeDirectory(directory);
});

test('an event goes from the emitter to Postgres with TLS on every hop', async () => {
  const persister = spawnCli(['serve', 'persister'], settings());
  processes.push(persister);
  await persister.waitForOutput(/"started"/);
  await publish(natsUrl, { ...files, ...login });
  const sql = `SELECT FROM runfeed.runs WHERE status = 'completed'`;
  await until(async () => (await query(databaseUrl('no-verify'), sql)).length === 1);
  expect((await persister.stop()).stderr).toBe('');
});

test('a wrong CA for either server ends start-up with one line', async () => {
  const env = {
    ...settings(),
    RUNFEED_NATS_CA_FILE: stranger.cert,
    DATABASE_URL: databaseUrl('verify-full', stranger.cert),
  };
  const { code, stderr } = await runCli(['serve', 'persister'], { env });
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /^.*NATS at .*certificate.*RUNFEED_NATS_CA_FILE.* Postgres at .*certificate.*sslrootcert.*\n$/,
  );
  for (const secret of [login.password, new URL(postgres.url).password]) expect(stderr).not.toContain(secret);
});

test('sslmode means what it does for psql', async () => {
  const open = async (url: string) => (await Store.open(url)).close();
  const byName = (url: string) => url.replace('127.0.0.1', 'localhost');
  await open(databaseUrl('require'));
  await open(byName(databaseUrl('verify-ca', ca.cert)));
  await expect(open(byName(databaseUrl('verify-full', ca.cert)))).rejects.toThrow(/does not match/);
  await expect(open(databaseUrl('require', stranger.cert))).rejects.toThrow(/certificate/);
  await expect(open(databaseUrl('verify-full', join(directory, 'absent')))).rejects.toThrow(/Postgres.*ENOENT/);
  await expect(open(databaseUrl('disable'))).rejects.toThrow(/no encryption/);
  await expect(open(databaseUrl('on'))).rejects.toThrow(/sslmode in DATABASE_URL must be one of/);
});

test("sslrootcert=system trusts the system's roots, and checks the name", async () => {
  const open = async (url: string) => (await Store.open(url)).close();
  const url = databaseUrl('verify-full', 'system');
  await expect(open(url)).rejects.toThrow(/certificate/);
  process.env.SSL_CERT_FILE = ca.cert;
  try {
    await open(url);
    await open(`${postgres.url}?sslrootcert=system`);
    await expect(open(url.replace('127.0.0.1', 'localhost'))).rejects.toThrow(/does not match/);
    await expect(open(databaseUrl('require', 'system'))).rejects.toThrow(/sslmode must be verify-full/);
  } finally {
    delete process.env.SSL_CERT_FILE;
  }
});

test.each([
  [{ ...files, ...login, password: 'wrong' }, /Authorization Violation/],
  [{ caFile: ca.cert, ...login }, /Cannot connect to NATS.*client certificate/],
  [{ ...files, caFile: join(directory, 'absent') }, /Cannot read the NATS CA file: .*ENOENT/],
  [{ ...files, caFile: ca.key }, /CA file .* must be in PEM/],
  [{ ...files, keyFile: server.key }, /must be a pair/],
  [{ certFile: client.cert }, /must be given together/],
  [{ ...login, token: 'too' }, /only one of/],
  [{ nkey: 'nonsense' }, /must be a seed/],
  [{ credsFile: ca.cert }, /must hold a user JWT/],
])('connect() names what is wrong with its NATS options (%#)', async (nats, message) => {
  await expect(connect({ url: natsUrl, nats })).rejects.toThrow(message);
});

test('a NATS certificate for another name is refused', async () => {
  await expect(publish(await natsWith('misnamed', tlsBlock(client)), files)).rejects.toThrow(/does not match/);
});

test('a token is taken, and never sent in the clear once a CA is given', async () => {
  const url = await natsWith('token', 'authorization { token: sesame }');
  expect(await publish(url, { token: 'sesame' })).toBe('stored');
  await expect(publish(url, { token: 'sesame', caFile: ca.cert })).rejects.toThrow(/does not offer TLS/);
});

test('an NKey is taken', async () => {
  const user = nkeys.createUser();
  const url = await natsWith('nkey', `authorization { users: [{ nkey: ${user.getPublicKey()} }] }`);
  expect(await publish(url, { nkey: Buffer.from(user.getSeed()).toString() })).toBe('stored');
});

test('a creds file is taken', async () => {
  const [operator, user] = [nkeys.createOperator(), nkeys.createUser()];
  const [system, account] = [nkeys.createAccount(), nkeys.createAccount()];
  const jwt = (issuer, subject, nats: object) => {
    const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { ...nats, version: 2 } };
    const parts = [{ typ: 'JWT', alg: 'ed25519-nkey' }, claims];
    const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return `${signed}.${Buffer.from(issuer.sign(new TextEncoder().encode(signed))).toString('base64url')}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, disk_storage: -1, streams: -1, consumer: -1 };
  const url = await natsWith(
    'creds',
    `operator: "${jwt(operator, operator, { type: 'operator' })}"
     system_account: ${system.getPublicKey()}
     resolver: MEMORY
     resolver_preload {
       ${system.getPublicKey()}: "${jwt(operator, system, { type: 'account' })}"
       ${account.getPublicKey()}: "${jwt(operator, account, { type: 'account', limits })}"
     }`,
  );
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
  const credsFile = join(directory, 'user.creds');
  writeFileSync(
    credsFile,
    block('NATS USER JWT', jwt(account, user, { type: 'user', ...unlimited })) +
      block('USER NKEY SEED', Buffer.from(user.getSeed()).toString()),
  );
  expect(await publish(url, { credsFile })).toBe('stored');
});
