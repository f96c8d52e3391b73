// This module declares the commands that record another process's model calls: `exec` and `proxy`. Their code is in
// ../proxy.
import type { Command } from 'commander';
import { withConnectionFlags } from '../connection.js';
import type { ExecFlags } from '../proxy/exec.js';
import type { ProxyFlags } from '../proxy/proxy.js';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function registerExec(program: Command): void {
  withConnectionFlags(program.command('exec'))
    .description('run a command, and record its calls to models as one run')
    .argument('<command>', 'the program')
    .argument('[args...]', 'its arguments and flags')
    .option('--run <id>', 'the run (default: a new one)')
    .option('--label <name:value>', 'a label of the run; repeat it to give several', collect)
    .passThroughOptions()
    .action(async (command: string, args: string[], flags: ExecFlags) =>
      (await import('../proxy/exec.js')).exec(command, args, flags),
    );
}

export function registerProxy(program: Command): void {
  withConnectionFlags(program.command('proxy'))
    .description('pass calls on to models, and record each in the run that its Runfeed-Run header names')
    .option('--port <port>', 'the port on 127.0.0.1; 0 takes a free one', '4291')
    .option('--label <name:value>', 'a label of the calls that name no run; repeat it to give several', collect)
    .action(async (flags: ProxyFlags) => (await import('../proxy/proxy.js')).proxy(flags));
}
