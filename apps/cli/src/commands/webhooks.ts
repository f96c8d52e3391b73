// This module declares the `webhooks` and `listen` commands. Their code is in ../client.
import type { Command } from 'commander';
import type { OutputFlags } from '../client/table.js';
import type * as Deliveries from '../client/webhook-deliveries.js';
import type * as Endpoints from '../client/webhook-endpoints.js';
import { withConnectionFlags, type ConnectionFlags } from '../connection.js';
import { collect } from './control.js';
import type { ListenFlags } from '../client/listen.js';

const endpoints = (): Promise<typeof Endpoints> => import('../client/webhook-endpoints.js');
const deliveries = (): Promise<typeof Deliveries> => import('../client/webhook-deliveries.js');

/** Adds the flags that choose which events an endpoint gets, and in what shape. */
function withDeliveryFlags(command: Command): Command {
  return command
    .option(
      '--types <types>',
      'only these types, such as "tool.*"; commas or repeats (default: all but deltas)',
      collect,
    )
    .option('--preset <name>', 'minimal, chat, debug or all')
    .option('--run <id>', 'only this run')
    .option('--label <name:value>', 'only runs with this label; may be repeated', collect)
    .option('--format <name>', 'the body: native, agenticstar, or otlp for OpenTelemetry traces')
    .option('--batch [count]', 'send arrays of up to this many events')
    .option('--batch-wait <seconds>', 'how long a batch may wait to fill');
}

export function registerWebhooks(program: Command): void {
  const webhooks = program.command('webhooks').description('manage webhook endpoints and their deliveries');
  const command = (usage: string, description: string): Command =>
    withConnectionFlags(webhooks.command(usage)).description(description);
  const log = (usage: string, description: string): Command =>
    command(usage, description)
      .option('--run <id>', 'only this run')
      .option('--limit <count>', 'how many', '20')
      .option('--json', 'print each as JSON on a line');
  const onFailures = (usage: string, description: string): Command =>
    command(usage, description)
      .option('--run <id>', 'this run')
      .option('--sequence <number>', 'with --run, only this event')
      .option('--since <time>', 'failures since then: 30m, 2h, 3d, ISO 8601 or Unix time');

  withDeliveryFlags(command('add <endpoint-url>', 'create an endpoint and print its secret'))
    .option('--all-tenants', "with a root key, send every tenant's events")
    .option('--include-content', 'with --format otlp, send prompts, answers, and tool inputs and outputs')
    .option('--description <text>', 'a note on what it is for')
    .option('--header <name:value>', 'send this header too; may be repeated', collect)
    .option('--concurrency <count>', 'how many runs are sent at once')
    .option('--secret <secret>', 'sign with this whsec_ secret, not a new one')
    .option('--json', 'print the endpoint as JSON')
    .action(async (url: string, flags: Endpoints.AddFlags) => (await endpoints()).add(url, flags));
  command('list', 'list endpoints')
    .option('--dead-letters', "only those that hold dead letters, runs' own too")
    .option('--json', 'print each as JSON on a line')
    .action(async (flags: Endpoints.ListFlags) => (await endpoints()).list(flags));
  command('pause <id>', 'hold deliveries; events wait').action(async (id: string, flags: ConnectionFlags) =>
    (await endpoints()).setStatus(id, 'pause', flags),
  );
  command('resume <id>', 'deliver again to a paused or disabled endpoint').action(
    async (id: string, flags: ConnectionFlags) => (await endpoints()).setStatus(id, 'resume', flags),
  );
  command('rotate <id>', 'make a new secret; the old one signs too for a while')
    .option('--json', 'print the answer as JSON')
    .action(async (id: string, flags: OutputFlags) => (await endpoints()).rotate(id, flags));
  command('remove <id>', 'delete an endpoint and its waiting deliveries').action(
    async (id: string, flags: ConnectionFlags) => (await endpoints()).remove(id, flags),
  );
  command('test <id>', 'send a webhook.test event now; exits with 2 if it fails')
    .option('--json', 'print the outcome as JSON')
    .action(async (id: string, flags: OutputFlags) => (await deliveries()).ping(id, flags));
  log('attempts <id>', 'list attempts, newest first')
    .option('--failed', 'only those that failed')
    .action(async (id: string, flags: Deliveries.LogFlags) => (await deliveries()).attempts(id, flags));
  log('dead-letters <id>', 'list events that used up their retries').action(
    async (id: string, flags: Deliveries.LogFlags) => (await deliveries()).deadLetters(id, flags),
  );
  onFailures('replay <id>', 'send again one event, one run, or all failures since a time').action(
    async (id: string, flags: Deliveries.ReplayFlags) => (await deliveries()).replay(id, flags),
  );
  onFailures('dismiss <id>', 'delete dead letters without sending them').action(
    async (id: string, flags: Deliveries.ReplayFlags) => (await deliveries()).dismiss(id, flags),
  );
}

export function registerListen(program: Command): void {
  withDeliveryFlags(withConnectionFlags(program.command('listen')))
    .description('receive webhooks on this machine, verify and print them')
    .option('--secret <secret>', "an existing endpoint's (default: RUNFEED_WEBHOOK_SECRET, else register a new one)")
    .option('--port <port>', 'where to listen (default: 4290 with a secret, else any free port)')
    .option('--json', 'print each event as JSON on a line')
    .action(async (flags: ListenFlags) => (await import('../client/listen.js')).listen(flags));
}
