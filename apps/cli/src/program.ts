import { createRequire } from 'node:module';
import { Command } from 'commander';
import { registerControl } from './commands/control.js';
import { registerDemo } from './commands/demo.js';
import { registerDoctor } from './commands/doctor.js';
import { registerListen } from './commands/listen.js';
import { registerPublish } from './commands/publish.js';
import { registerServe } from './commands/serve.js';
import { registerTail } from './commands/tail.js';
import { registerUp } from './commands/up.js';
import { registerWebhooks } from './commands/webhooks.js';

/** A command's file only declares it, and imports what is heavy inside its action, so that every command starts fast. */
export function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)('runfeed/package.json') as Record<string, string>;
  const program = new Command('runfeed').description(description!).version(version!);
  registerUp(program);
  registerServe(program);
  registerDoctor(program);
  registerPublish(program);
  registerTail(program);
  registerControl(program);
  registerWebhooks(program);
  registerListen(program);
  registerDemo(program);
  return program;
}
