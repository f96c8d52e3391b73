import { createRequire } from 'node:module';
import { Command } from 'commander';

/** A command's file only declares it, and imports what is heavy inside its action, so that every command starts fast. */
export function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)('runfeed/package.json') as Record<string, string>;
  const program = new Command('runfeed').description(description!).version(version!);
  return program;
}
