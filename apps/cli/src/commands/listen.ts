import type { Command } from 'commander';
import type { ListenFlags } from '../client/listen.js';
import { withConnectionFlags } from '../connection.js';
import { withDeliveryFlags } from './webhooks.js';

export function registerListen(program: Command): void {
  withDeliveryFlags(withConnectionFlags(program.command('listen')))
    .description('receive webhooks on this machine, verify and print them')
    .option('--secret <secret>', "an existing endpoint's (default: RUNFEED_WEBHOOK_SECRET, else register a new one)")
    .option('--port <port>', 'where to listen (default: 4290 with a secret, else any free port)')
    .option('--json', 'print each event as JSON on a line')
    .action(async (flags: ListenFlags) => (await import('../client/listen.js')).listen(flags));
}
