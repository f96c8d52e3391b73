// This is the program of the `KeepAliveThread`: it sends keep-alives once the agent's event loop has stopped turning.
// The build turns it into text, so it may import only types.
import type { HttpTarget, NatsTarget, ThreadData, ThreadMessage, ThreadRun } from './keep-alive-thread.js';

type Nats = typeof import('nats');
type NatsConnection = Awaited<ReturnType<Nats['connect']>>;
type IdentityCheck = typeof import('node:tls').checkServerIdentity;

interface Answer {
  runs: { status?: string | null; idle_timeout?: number | null }[];
}

const TICK = 100;
/** For a run whose idle timeout is not known yet. */
const UNKNOWN_INTERVAL = 500;
const LONGEST_INTERVAL = 5_000;
const RUNS_PER_REQUEST = 200;

const { parentPort, workerData } = process.getBuiltinModule('node:worker_threads');
const { target, beats, resolveFrom } = workerData as ThreadData;
const runs = new Map<string, ThreadRun & { sentAt: number }>();
let timer: NodeJS.Timeout | undefined;
let connection: Promise<NatsConnection> | undefined;
let lastBeat: number | undefined;
let lastBeatAt = 0;

parentPort!.on('message', ([name, run]: ThreadMessage) => {
  if (run) runs.set(name, { ...run, sentAt: -Infinity });
  else runs.delete(name);
  if (runs.size > 0) return void (timer ??= setInterval(tick, TICK));
  clearInterval(timer);
  timer = lastBeat = undefined;
});

function tick(): void {
  const now = performance.now();
  const beat = Atomics.load(beats, 0);
  if (beat !== lastBeat) [lastBeat, lastBeatAt] = [beat, now];
  const blockedFor = now - lastBeatAt;
  if (blockedFor < 2 * TICK) return;
  const dueByTenant = new Map<string | undefined, string[]>();
  for (const [name, run] of runs) {
    const interval = run.interval ?? UNKNOWN_INTERVAL;
    if (blockedFor < interval / 2 || now - run.sentAt < interval) continue;
    run.sentAt = now;
    if (!dueByTenant.has(run.tenant)) dueByTenant.set(run.tenant, []);
    dueByTenant.get(run.tenant)!.push(name);
  }
  // After a failure, the next interval brings another try.
  for (const due of dueByTenant.values())
    while (due.length > 0) keepAlive(due.splice(0, RUNS_PER_REQUEST)).catch(() => undefined);
}

/** The runs are of one tenant. */
async function keepAlive(names: string[]): Promise<void> {
  const due = names.map((name) => runs.get(name)!);
  const { tenant } = due[0]!;
  const checks = due.map(({ runId, attempt }) => ({ run_id: runId, attempt }));
  const answer = await ('http' in target
    ? overHttp(JSON.stringify({ runs: checks }), tenant, target.http)
    : overNats(JSON.stringify({ tenant, runs: checks }), target.nats));
  answer.runs.forEach(({ status, idle_timeout }, index) => {
    const name = names[index]!;
    const run = runs.get(name);
    if (!run || !status) return;
    if (status === 'running' && idle_timeout) run.interval = Math.min(LONGEST_INTERVAL, (idle_timeout * 1000) / 4);
    else runs.delete(name);
  });
}

async function overHttp(body: string, tenant: string | undefined, { url, apiKey }: HttpTarget): Promise<Answer> {
  const headers = {
    ...(tenant && { 'runfeed-tenant': tenant }),
    'content-type': 'application/json',
    ...(apiKey && { authorization: `Bearer ${apiKey}` }),
  };
  const signal = AbortSignal.timeout(LONGEST_INTERVAL);
  const response = await fetch(url, { method: 'POST', headers, body, signal, redirect: 'manual' });
  return (await response.json()) as Answer;
}

async function overNats(body: string, server: NatsTarget): Promise<Answer> {
  connection ??= connectToNats(server).catch((error: unknown) => {
    connection = undefined;
    throw error;
  });
  const reply = await (await connection).request(server.subject, body, { timeout: LONGEST_INTERVAL });
  return reply.json<{ result: Answer }>().result;
}

async function connectToNats({ options: given, nkey, credsFile }: NatsTarget): Promise<NatsConnection> {
  const nats = loadNats();
  const { readFileSync } = process.getBuiltinModule('node:fs');
  const options: Parameters<Nats['connect']>[0] = { ...given, maxReconnectAttempts: -1 };
  if (nkey) options.authenticator = nats.nkeyAuthenticator(Buffer.from(nkey));
  if (credsFile) options.authenticator = nats.credsAuthenticator(() => readFileSync(credsFile));
  if (options.tls) Object.assign(options.tls, { checkServerIdentity: identityCheck(options.servers as string[]) });
  return nats.connect(options);
}

/** The client does not tell Node which IP address it dialled, and Node then looks for "localhost" in the certificate. */
function identityCheck(servers: string[]): IdentityCheck {
  const { checkServerIdentity } = process.getBuiltinModule('node:tls');
  const hosts = servers.map((server) => new URL(`nats://${server}`).hostname.replace(/[[\]]/g, ''));
  return (name, certificate) => {
    const errors = (name === 'localhost' ? hosts : [name]).map((host) => checkServerIdentity(host, certificate));
    return errors.every(Boolean) ? errors[0] : undefined;
  };
}

function loadNats(): Nats {
  const { createRequire } = process.getBuiltinModule('node:module');
  for (const file of resolveFrom) {
    try {
      return createRequire(file)('nats') as Nats;
    } catch {
      // It may be found from the next place.
    }
  }
  throw new Error('The nats package was not found.');
}
