import type { Command } from 'commander';
import type { TailFlags } from '../client/tail.js';
import { withConnectionFlags } from '../connection.js';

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
