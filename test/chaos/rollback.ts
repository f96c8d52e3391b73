// The fault of a Postgres that loses its last commits, as at a fail-over to an asynchronous replica.
import { execFile } from 'node:child_process';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { removeDirectory, until } from '../support/servers.js';
import type { Random } from './random.js';
import type { Fault } from './schedule.js';
import type { System } from './system.js';

const ATTEMPTS = 8;

/**
 * Runfeed promises to put back only what the log still holds, so the fault is kept within that. It comes alone, for a
 * paused persister could finish a trim long after it has read the positions that are then lost.
 */
export function rollbackFault(system: System): Fault {
  const inflict = async (random: Random) => {
    for (let left = ATTEMPTS; left > 0; left--) if (await tryRollback(system, random)) return;
    throw new Error(`In ${ATTEMPTS} attempts, the log was trimmed past the copy of Postgres before it was put back.`);
  };
  return ['roll Postgres back', inflict, { required: true, alone: true }];
}

/** Copies the data folder, lets Postgres commit more, and puts the copy back unless the log was trimmed past it. */
async function tryRollback(system: System, random: Random) {
  const { postgres } = system;
  const [data, copy] = [join(postgres.directory, 'data'), join(postgres.directory, 'copy')];

  // With the consumers caught up, what the copy lacks stays in the log for a whole replay window.
  const bounds = await system.logBounds();
  const caughtUp = async () => (await positions(system)).every((position, at) => position >= bounds[at].last);
  await until(caughtUp, 'the consumers to catch up', 120_000);
  const copied = await positions(system);
  await postgres.stop();
  await promisify(execFile)('cp', ['-a', data, copy]);
  await postgres.start();

  const stored = await eventsStored(system);
  await until(async () => (await eventsStored(system)) > stored, 'commits to lose', 120_000);
  await sleep(random.between(0, 2000));
  await postgres.stop();

  // Time for a trim that has already read its positions.
  await sleep(1000);
  const logHoldsTheRest = (await system.logBounds()).every(({ first }, at) => first <= copied[at] + 1);
  await removeDirectory(logHoldsTheRest ? data : copy);
  if (logHoldsTheRest) await rename(copy, data);
  await postgres.start();
  return logHoldsTheRest;
}

/** For each stream, the position through which both consumers have handled it. */
async function positions({ stack, streamCount }: System): Promise<number[]> {
  const rows = await stack.query('SELECT consumer, log_stream, log_position FROM runfeed.consumer_positions');
  const of = (consumer: string, stream: number) =>
    Number(rows.find((row) => row.consumer === consumer && row.log_stream === stream)?.log_position ?? 0);
  return Array.from({ length: streamCount }, (_, stream) => Math.min(of('persister', stream), of('webhooks', stream)));
}

async function eventsStored({ stack }: System) {
  return Number((await stack.query('SELECT sum(last_sequence) FROM runfeed.runs'))[0].sum);
}
