// This module puts all of the CLI's commands together.
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { registerControl } from './commands/control.js';
import { registerDemo, registerPublish, registerTail } from './commands/events.js';
import { registerExec, registerProxy } from './commands/proxy.js';
import { registerDoctor, registerServe, registerUp } from './commands/servers.js';
import { registerKeys, registerTenants } from './commands/tenants.js';
import { registerListen, registerWebhooks } from './commands/webhooks.js';

/** A command's file only declares it, and imports what is heavy inside its action, so that every command starts fast. */
export function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)('runfeed/package.json') as Record<string, string>;
  const program = new Command('runfeed').description(description!).version(version!).enablePositionalOptions();
  registerUp(program);
  registerServe(program);
  registerDoctor(program);
  registerPublish(program);
  registerExec(program);
  registerProxy(program);
  registerTail(program);
  registerControl(program);
  registerWebhooks(program);
  registerListen(program);
  registerTenants(program);
  registerKeys(program);
  registerDemo(program);
  answerVersion(program, version!);
  return program;
}

/** Options are positional, so that `exec` leaves its command's alone. Each subcommand must then know `--version` too. */
function answerVersion(parent: Command, version: string): void {
  for (const command of parent.commands) answerVersion(command.version(version), version);
}
