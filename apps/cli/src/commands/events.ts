// This module declares the commands that write and read events: `publish`, `tail` and `demo`. Their code is in
// ../client.
import type { Command } from 'commander';
import type { PublishFlags } from '../client/publish.js';
import { withConnectionFlags } from '../connection.js';
import type { TailFlags } from '../client/tail.js';
import type { DemoFlags } from '../client/demo.js';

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

const joinRepeats = (value: string, earlier?: string): string => (earlier ? `${earlier},${value}` : value);

export function registerTail(program: Command): void {
  withConnectionFlags(program.command('tail'))
    .description("print a run's events, from its start until it ends")
    .argument('<run>', 'the run; it need not have begun')
    .option('--json', 'print each envelope on a line, exactly as received')
    .option('--format <name>', 'print each event on a line in this format, such as dockrion')
    .option('--after <sequence>', 'start after this event')
    .option('--types <types>', 'only these types, such as "tool.*,text.delta"', joinRepeats)
    .option('--exclude <types>', 'all but these types', joinRepeats)
    .option('--exit-status', 'exit with 2 if the run failed or was cancelled')
    .action(async (run: string, flags: TailFlags) => (await import('../client/tail.js')).tail(run, flags));
}

export function registerDemo(program: Command): void {
  withConnectionFlags(program.command('demo'))
    .description('run a sample agent that calls a tool and streams an answer, and show it as the server sends it')
    .option('--run <id>', 'the run (default: a new one)')
    .option('--pace <ms>', 'the pause between words', '30')
    .action(async (flags: DemoFlags) => (await import('../client/demo.js')).demo(flags));
}
