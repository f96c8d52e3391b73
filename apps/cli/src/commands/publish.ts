import type { Command } from 'commander';
import type { PublishFlags } from '../client/publish.js';
import { withConnectionFlags } from '../connection.js';

export function registerPublish(program: Command): void {
  withConnectionFlags(program.command('publish'))
    .description("publish events, a model's stream or text from a file or standard input, as it arrives")
    .argument('[run]', 'the run (default: a new one); alone and holding "." or "/", it is the file')
    .argument('[file]', 'the events (default, or "-": standard input)')
    .option('--run <id>', 'the run, whatever its id looks like')
    .option('--format <name>', 'the format of the events, such as anthropic or text (default: recognised)')
    .option('--end', 'end the run with the input: completed, or failed if the stream failed or broke off')
    .option('--encoding <name>', 'a code page such as windows-1252 (default: UTF-8 or UTF-16, recognised)')
    .option('--idempotency-key <key>', 'repeating the command under one key stores each event once')
    .option('--json', "print the server's answer as JSON")
    .action(async (first: string | undefined, second: string | undefined, flags: PublishFlags) =>
      (await import('../client/publish.js')).publish(first, second, flags),
    );
}
