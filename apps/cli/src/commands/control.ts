// This module declares the commands that list, cancel and delete runs. Their code is in ../client/control.ts.
import type { Command } from 'commander';
import type * as Control from '../client/control.js';
import { withConnectionFlags, type ConnectionFlags } from '../connection.js';

const load = (): Promise<typeof Control> => import('../client/control.js');

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function registerControl(program: Command): void {
  withConnectionFlags(program.command('runs'))
    .description('list runs, newest first')
    .option('--status <status>', 'running, completed, failed or cancelled; may be repeated', collect)
    .option('--waiting <for>', "only runs that wait for input (a person's answer) or for a retry", collect)
    .option('--label <name:value>', 'only runs with this label; may be repeated', collect)
    .option('--search <words>', 'only runs with all of these words in their messages or errors', collect)
    .option('--id-prefix <text>', 'only runs whose id begins with this', collect)
    .option('--tool <name>', 'only runs that called this tool', collect)
    .option('--model <name>', 'only runs that used this model', collect)
    .option('--error-code <code>', 'only runs that failed with this code', collect)
    .option('--limit <count>', 'how many', '20')
    .option('--json', 'print each run as JSON on a line')
    .action(async (flags: Control.RunsFlags) => (await load()).runs(flags));
  withConnectionFlags(program.command('cancel'))
    .description('end a run and abort its agent')
    .argument('<run>')
    .option('--reason <text>', 'what the agent and readers are told')
    .action(async (run: string, flags: Control.CancelFlags) => (await load()).cancel(run, flags));
  withConnectionFlags(program.command('delete'))
    .description('delete a run, or all with some labels, from everywhere, cancelling what is running')
    .argument('[run]')
    .option('--label <name:value>', 'every run with this label, in the background; may be repeated', collect)
    .option('--keep-usage', 'with --label, keep their token counts in the statistics')
    .action(async (run: string | undefined, flags: Control.DeleteFlags) => (await load()).deleteRuns(run, flags));
  withConnectionFlags(program.command('message'))
    .description('send a message to a running agent')
    .argument('<run>')
    .argument('<text>')
    .action(async (run: string, text: string, flags: ConnectionFlags) => (await load()).message(run, text, flags));
  withConnectionFlags(program.command('answer'))
    .description("answer an agent's question")
    .argument('<run>')
    .argument('<request>', "the question's request_id")
    .argument('<value>', 'JSON, such as true, or else text')
    .action(async (run: string, request: string, value: string, flags: ConnectionFlags) =>
      (await load()).answer(run, request, value, flags),
    );
}
