// The faults that kill or pause a process, or break a connection.
import { setTimeout as sleep } from 'node:timers/promises';
import { descendants } from '../support/process-table.js';
import type { TcpProxy } from '../support/proxy.js';
import type { TestServer } from '../support/servers.js';
import type { AppName } from '../support/stack.js';
import type { Random } from './random.js';
import type { Fault } from './schedule.js';
import { untilStarted, type System } from './system.js';
import type { Workload } from './workload.js';

/** Mostly brief; one in eight outlasts a webhook lease, a consumer's ack wait and a NATS client's timeout. */
const duration = (random: Random) =>
  random.fraction() < 1 / 8 ? random.between(9000, 11_000) : random.between(200, 2000);

async function pause(pids: number[], random: Random) {
  const signal = (name: NodeJS.Signals) =>
    pids.forEach((pid) => {
      try {
        process.kill(pid, name);
      } catch {
        // A Postgres backend that has just left.
      }
    });
  signal('SIGSTOP');
  await sleep(duration(random));
  signal('SIGCONT');
}

async function killAndRestart(server: TestServer, random: Random) {
  await server.kill();
  await sleep(random.between(0, 1500));
  await server.start();
}

function lineFaults(name: string, proxies: TcpProxy[]): Fault[] {
  const during = (begin: (proxy: TcpProxy) => void, cut: boolean) => async (random: Random) => {
    const proxy = random.pick(proxies);
    begin(proxy);
    await sleep(cut ? random.between(100, 1000) : duration(random));
    if (cut) proxy.cut();
    proxy.restore();
  };
  return [
    [`cut ${name} connections`, during(() => undefined, true)],
    [`delay ${name} connections`, during((proxy) => proxy.hold(), false)],
    [`lose ${name} replies, then cut`, during((proxy) => proxy.dropReplies(), true)],
  ];
}

/** One at a time, and the cluster heals in between: three replicas promise to survive the loss of one. */
export function brokerFaults({ cluster, natsProxies }: System): Fault[] {
  const healing =
    (inflict: Fault[1]): Fault[1] =>
    (random) =>
      inflict(random).then(() => cluster.healthy());
  return [
    ['kill the stream leader', healing(async (random) => killAndRestart(await cluster.leader(), random))],
    ['pause the stream leader', healing(async (random) => pause([(await cluster.leader()).pid], random))],
    ['kill a NATS node', healing((random) => killAndRestart(random.pick(cluster.nodes), random))],
    ['pause a NATS node', healing((random) => pause([random.pick(cluster.nodes).pid], random))],
    ...lineFaults('NATS', natsProxies),
  ];
}

export function databaseFaults({ postgres, postgresProxy }: System): Fault[] {
  const family = () => [postgres.pid, ...descendants(postgres.pid).map(({ pid }) => pid)];
  return [
    ['kill Postgres', (random) => killAndRestart(postgres, random)],
    ['pause Postgres', (random) => pause(family(), random)],
    ...lineFaults('Postgres', [postgresProxy]),
  ];
}

export function processFaults({ apps, httpProxies }: System, { writers }: Workload): Fault[] {
  const appFaults = (['sse', 'persister', 'webhook-dispatcher'] as AppName[]).flatMap((name): Fault[] => {
    const pick = (random: Random) => random.pick(apps.filter((app) => app.name === name));
    const restart = (signal: NodeJS.Signals) => async (random: Random) => {
      const app = pick(random);
      if (!app.process.running) throw new Error(`${name} died by itself:\n${app.process.output.slice(-2000)}`);
      app.process.signal(signal);
      await untilStarted(app.restart);
    };
    return [
      [`kill ${name}`, restart('SIGKILL')],
      [`stop ${name}`, restart('SIGTERM')],
      [`pause ${name}`, (random) => pause([pick(random).process.pid], random)],
    ];
  });
  const writerFaults = ['nats', 'http', 'python'].flatMap((kind): Fault[] => {
    const pick = (random: Random) => random.pick(writers.filter((writer) => writer.kind === kind));
    return [
      [`kill a ${kind} writer`, (random) => pick(random).killAndRestart()],
      [`pause a ${kind} writer`, (random) => pause([pick(random).process.pid], random)],
    ];
  });
  return [...appFaults, ...writerFaults, ...lineFaults('HTTP', httpProxies)];
}
