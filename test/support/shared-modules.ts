// Jest loads every module anew for each test file, which takes seconds for those that reach Nest. The modules here are
// loaded by Node itself, once for each worker.
import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import type * as Embedded from '#libs/embedded';

interface AppHosts {
  startInHost(name: string, env: Record<string, string | undefined>): ChildProcessWithoutNullStreams;
}

/** Set by leak-check-environment.js. The benchmarks and the fault harness run without Jest, and so without it. */
const { importOutsideJest } = globalThis as { importOutsideJest?: <Module>(specifier: string) => Promise<Module> };

export const embedded = await (importOutsideJest?.<typeof Embedded>('#libs/embedded') ?? import('#libs/embedded'));
export const appHosts = await importOutsideJest?.<AppHosts>('./app-hosts.js');
