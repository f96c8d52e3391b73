import type { Command } from 'commander';
import type { DemoFlags } from '../client/demo.js';
import { withConnectionFlags } from '../connection.js';

export function registerDemo(program: Command): void {
  withConnectionFlags(program.command('demo'))
    .description('run a sample agent that calls a tool and streams an answer, and show it as the server sends it')
    .option('--run <id>', 'the run (default: a new one)')
    .option('--pace <ms>', 'the pause between words', '30')
    .action(async (flags: DemoFlags) => (await import('../client/demo.js')).demo(flags));
}
