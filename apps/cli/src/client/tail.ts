// This module implements `runfeed tail`, which prints a run's events as they arrive.
import { runPath } from '#libs/api';
import { checkRunId, quote } from '#libs/events';
import { formatNamed } from '#libs/formats';
import type { ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { follow } from './follow.js';
import { openOutput } from './terminal.js';
import { Transcript } from './transcript.js';
import { withApi } from './with-api.js';

export interface TailFlags extends ConnectionFlags {
  json?: boolean;
  format?: string;
  after?: string;
  types?: string;
  exclude?: string;
  exitStatus?: boolean;
}

export async function tail(runId: string, flags: TailFlags): Promise<void> {
  checkRunId(runId);
  const { after, types, exclude } = flags;
  if (after !== undefined && !/^\d+$/.test(after)) {
    throw new CommandError(`--after must be a sequence number, 0 or more; got ${quote(after)}.`);
  }
  const format = formatNamed(flags.format);
  const write = openOutput();
  const transcript = new Transcript(!Number(after ?? 0) && !types && !exclude);
  const render = (line: string): string => (flags.json || flags.format ? `${line}\n` : transcript.render(line));

  await withApi(flags, async (api) => {
    await follow(api, runId, {
      after,
      types,
      exclude,
      format,
      onEnvelopes: (lines) => write(lines.map(render).join('')),
      onInterruption: (error) => console.error(`${error.message} Reconnecting.`),
    });
    if (transcript.showsTokens) {
      // A run may be too large to be read whole, which is no reason to fail after printing all of it.
      const run = await api.json({ path: runPath(runId) }).catch(() => undefined);
      await write(transcript.cost(run?.cost_usd));
    }
    if (flags.exitStatus && (await api.json({ path: runPath(runId) })).status !== 'completed') process.exitCode = 2;
  });
}
