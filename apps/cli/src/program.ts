import { createRequire } from 'node:module';
import { Command } from 'commander';
import { registerServe } from './commands/serve.js';
import { registerUp } from './commands/up.js';

/** A command's file only declares it, and imports what is heavy inside its action, so that every command starts fast. */
export function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)('runfeed/package.json') as Record<string, string>;
  const program = new Command('runfeed').description(description!).version(version!);
  registerUp(program);
  registerServe(program);
  return program;
}
