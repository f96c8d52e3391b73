// This module declares the `tenants` and `keys` commands. Their code is in ../client.
import type { Command } from 'commander';
import type * as Keys from '../client/keys.js';
import type { OutputFlags } from '../client/table.js';
import type * as Tenants from '../client/tenants.js';
import { withConnectionFlags, type ConnectionFlags } from '../connection.js';
import { collect } from './control.js';

const tenants = (): Promise<typeof Tenants> => import('../client/tenants.js');
const keys = (): Promise<typeof Keys> => import('../client/keys.js');

function subcommand(parent: Command, usage: string, description: string): Command {
  return withConnectionFlags(parent.command(usage)).description(description);
}

export function registerTenants(program: Command): void {
  const parent = program.command('tenants').description('manage tenants, with a root key');
  subcommand(parent, 'list', 'list tenants')
    .option('--json', 'print each as JSON on a line')
    .action(async (flags: OutputFlags) => (await tenants()).list(flags));
  subcommand(parent, 'set <id>', 'create a tenant, or change the settings that are given; "none" removes one')
    .option('--name <text>', 'what people call it')
    .option('--running-runs <count>', 'the most runs that may be running at once')
    .option('--bytes-per-day <count>', 'the most bytes that it may publish in a day')
    .option('--requests-per-second <count>', 'the most requests in a second')
    .option('--retention <time>', 'how long its history is kept: seconds, or a time such as 30d')
    .option('--redact <pattern>', '"secrets" or a regular expression; may be repeated, and replaces the list', collect)
    .option('--json', 'print the tenant as JSON')
    .action(async (id: string, flags: Tenants.SetFlags) => (await tenants()).set(id, flags));
  subcommand(parent, 'show <id>', "print a tenant's settings")
    .option('--json', 'print the tenant as JSON')
    .action(async (id: string, flags: OutputFlags) => (await tenants()).show(id, flags));
  subcommand(parent, 'delete <id>', 'erase a tenant, with its runs, keys, endpoints and statistics').action(
    async (id: string, flags: ConnectionFlags) => (await tenants()).erase(id, flags),
  );
}

export function registerKeys(program: Command): void {
  const parent = program.command('keys').description("manage a tenant's API keys");
  subcommand(parent, 'list', 'list keys, and when each was last used')
    .option('--json', 'print each as JSON on a line')
    .action(async (flags: OutputFlags) => (await keys()).list(flags));
  subcommand(parent, 'create', 'create a key and print it, only this once')
    .requiredOption('--role <role>', 'full, publish or read')
    .option('--name <text>', 'who holds it; recorded as the actor of its answers, cancels and messages')
    .option('--expires-in <time>', 'seconds, or a time such as 90d (default: never)')
    .option('--json', "print the server's answer as JSON")
    .action(async (flags: Keys.CreateFlags) => (await keys()).create(flags));
  subcommand(parent, 'revoke <id>', 'revoke a key, and the tokens that it made').action(
    async (id: string, flags: ConnectionFlags) => (await keys()).revoke(id, flags),
  );
}
