// This module sends a feed's keep-alives from a worker thread while the agent blocks its event loop. The thread dies
// with its process, so a killed agent's runs still fail. It exists only on Node, and any failure leaves it out quietly.
import type { Worker } from 'node:worker_threads';
import { dropsWorkAfterRequest, unref, type Timer } from '../platform.js';

/** How long the thread waits for another run before it is stopped. */
const LINGER = 30_000;

export type ThreadTarget =
  | { http: { url: string; apiKey: string | undefined } }
  | { nats: { subject: string; options: object; nkey?: string; credsFile?: string } };

/**
 * The thread's program is text, because a bundler would rewrite a function and leave a file behind.
 * A message is [run id, milliseconds between keep-alives]; 0 takes the run off, and null means not known yet.
 */
const PROGRAM = `
const { parentPort, workerData: { target, beats, resolveFrom } } = process.getBuiltinModule('node:worker_threads');
const TICK = 100, UNKNOWN_INTERVAL = 500, LONGEST_INTERVAL = 5000, RUNS_PER_REQUEST = 200;
const runs = new Map();
let timer, connection, lastBeat, lastBeatAt;

parentPort.on('message', ([id, interval]) => {
  if (interval === 0) runs.delete(id);
  else runs.set(id, { interval, sentAt: -Infinity });
  if (runs.size > 0) timer ??= setInterval(tick, TICK);
  else timer = lastBeat = void clearInterval(timer);
});

function tick() {
  const now = performance.now(), beat = Atomics.load(beats, 0);
  if (beat !== lastBeat) [lastBeat, lastBeatAt] = [beat, now];
  const blockedFor = now - lastBeatAt;
  if (blockedFor < 2 * TICK) return;
  const due = [];
  for (const [id, run] of runs) {
    const interval = run.interval ?? UNKNOWN_INTERVAL;
    if (blockedFor < interval / 2 || now - run.sentAt < interval) continue;
    run.sentAt = now;
    due.push(id);
  }
  while (due.length > 0) keepAlive(due.splice(0, RUNS_PER_REQUEST)).catch(() => {});
}

async function keepAlive(ids) {
  const body = JSON.stringify({ runs: ids.map((run_id) => ({ run_id })) });
  const answer = await (target.http ? overHttp(body, target.http) : overNats(body, target.nats));
  answer.runs.forEach(({ status, idle_timeout }, index) => {
    const run = runs.get(ids[index]);
    if (!run || !status) return;
    if (status === 'running' && idle_timeout) run.interval = Math.min(LONGEST_INTERVAL, idle_timeout * 250);
    else runs.delete(ids[index]);
  });
}

async function overHttp(body, { url, apiKey }) {
  const headers = { 'content-type': 'application/json', ...(apiKey && { authorization: 'Bearer ' + apiKey }) };
  const signal = AbortSignal.timeout(LONGEST_INTERVAL);
  return (await fetch(url, { method: 'POST', headers, body, signal, redirect: 'manual' })).json();
}

async function overNats(body, given) {
  connection ??= connectToNats(given).catch((error) => { connection = undefined; throw error; });
  return (await (await connection).request(given.subject, body, { timeout: LONGEST_INTERVAL })).json().result;
}

async function connectToNats({ options, nkey, credsFile }) {
  const nats = loadNats(), { readFileSync } = process.getBuiltinModule('node:fs');
  if (nkey) options.authenticator = nats.nkeyAuthenticator(Buffer.from(nkey));
  if (credsFile) options.authenticator = nats.credsAuthenticator(() => readFileSync(credsFile));
  if (options.tls) {
    const { checkServerIdentity } = process.getBuiltinModule('node:tls');
    const hosts = options.servers.map((server) => new URL('nats://' + server).hostname.replace(/[[\\]]/g, ''));
    options.tls.checkServerIdentity = (name, certificate) => {
      const errors = (name === 'localhost' ? hosts : [name]).map((host) => checkServerIdentity(host, certificate));
      return errors.every(Boolean) ? errors[0] : undefined;
    };
  }
  return nats.connect({ ...options, maxReconnectAttempts: -1 });
}

function loadNats() {
  const { createRequire } = process.getBuiltinModule('node:module');
  for (const file of resolveFrom) {
    try { return createRequire(file)('nats'); } catch {}
  }
  throw new Error('The nats package was not found.');
}
`;

export class KeepAliveThread {
  private worker: Worker | undefined;
  private beats: Int32Array | undefined;
  private linger: Timer | undefined;
  private failed = false;
  private readonly runIds = new Set<string>();

  constructor(private readonly target: ThreadTarget | undefined) {}

  get isRunning(): boolean {
    return this.worker !== undefined;
  }

  /** Shows the thread that the event loop turns. */
  beat(): void {
    if (this.beats) Atomics.add(this.beats, 0, 1);
  }

  /** `interval` is in milliseconds, or null while the run's idle timeout is not known. */
  add(runId: string, interval: number | null): void {
    if (!this.worker && !this.failed) this.start();
    if (!this.worker) return;
    clearTimeout(this.linger);
    this.runIds.add(runId);
    this.worker.postMessage([runId, interval]);
  }

  remove(runId: string): void {
    if (!this.runIds.delete(runId)) return;
    this.worker?.postMessage([runId, 0]);
    if (this.runIds.size === 0) unref((this.linger = setTimeout(() => void this.stop(), LINGER)));
  }

  async stop(): Promise<void> {
    const { worker } = this;
    clearTimeout(this.linger);
    this.worker = undefined;
    this.runIds.clear();
    await worker?.terminate();
  }

  private start(): void {
    try {
      const threads = this.target && nodeThreads();
      this.failed = !threads;
      if (!threads) return;
      this.beats = new Int32Array(new SharedArrayBuffer(4));
      const workerData = { target: this.target, beats: this.beats, resolveFrom: threads.resolveFrom };
      // The agent's own flags, such as --input-type or a loader, are not meant for this program.
      this.worker = new threads.Worker(PROGRAM, { eval: true, workerData, execArgv: [] });
      this.worker.on('error', () => (this.failed = true)).unref();
    } catch {
      // Node's permission model refuses threads unless --allow-worker is given.
      this.failed = true;
    }
  }
}

interface NodeThreads {
  Worker: typeof Worker;
  /** Files from whose place the agent's packages can be found. */
  resolveFrom: string[];
}

/** Worker threads, on Node alone. They are not imported, so that bundles for other platforms need not know them. */
function nodeThreads(): NodeThreads | undefined {
  const node = (globalThis as { process?: Partial<NodeJS.Process> }).process;
  const isNode = node?.versions?.node && !node.versions.bun && !('Deno' in globalThis) && !dropsWorkAfterRequest;
  if (!isNode || !node.getBuiltinModule || !node.cwd) return undefined;
  const { resolve } = node.getBuiltinModule('node:path');
  const resolveFrom = [resolve(node.argv?.[1] ?? 'index.js'), resolve('index.js')];
  return { Worker: node.getBuiltinModule('node:worker_threads').Worker, resolveFrom };
}
