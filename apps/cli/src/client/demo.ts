// This module implements `runfeed demo`, which runs the sample agent and prints its events.
import { runPath } from '#libs/api';
import { demoAgent, demoRunId, DEMO_START } from '#libs/demo';
import { connect } from '#libs/emitter';
import { checkRunId, quote } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { follow } from './follow.js';
import { openOutput, shellWord } from './terminal.js';
import { Transcript } from './transcript.js';
import { withApi } from './with-api.js';

export interface DemoFlags extends ConnectionFlags {
  run?: string;
  pace: string;
}

export async function demo(flags: DemoFlags): Promise<void> {
  const id = checkRunId(flags.run ?? demoRunId());
  if (!/^\d{1,5}$/.test(flags.pace)) {
    throw new CommandError(`--pace must be a number of milliseconds below 100000; got ${quote(flags.pace)}.`);
  }
  const write = openOutput();
  const transcript = new Transcript();

  await withApi(flags, async (api, connection) => {
    // Refusals reject `feed.run()`, so there is no need for a warning as well.
    const feed = await connect({ ...connection, onError: () => undefined });
    const where = [
      flags.url && ` --url ${shellWord(connection.url)}`,
      flags.tenant && ` --tenant ${shellWord(flags.tenant)}`,
    ];
    const tail = `npx runfeed tail ${shellWord(id)}${where.join('')}`;
    // Closing the feed fails the run, so an interrupted demo does not stay running.
    const interrupt = (): void => void feed.close({ timeout: 2_000 }).catch(() => undefined);
    process.once('SIGINT', interrupt);
    let showing: Promise<void> | undefined;
    try {
      await feed.run({ id, ...DEMO_START }, async (run) => {
        await run.flush();
        await write(`Run ${id}, as read back from ${connection.url}. Watch it elsewhere with: ${tail}\n\n`);
        showing = follow(api, id, {
          onEnvelopes: (lines) => write(lines.map((line) => transcript.render(line)).join('')),
        });
        showing.catch(interrupt);
        return demoAgent(run, Number(flags.pace));
      });
      await showing;
    } finally {
      await feed.close();
      process.off('SIGINT', interrupt);
    }
    const stream = shellWord(`${connection.url}${runPath(id)}/stream`);
    const header = connection.tenant ? ` -H ${shellWord(`Runfeed-Tenant: ${connection.tenant}`)}` : '';
    await write(`\nReplay it:\n  ${tail}\n  curl -N ${stream}${header} -H "Authorization: Bearer <API key>"\n`);
  });
}
