import { execFileSync } from 'node:child_process';

/** The processes that are running, zombies left out. */
export function processTable() {
  return String(execFileSync('ps', ['-A', '-ww', '-o', 'pid=,ppid=,uid=,state=,args=']))
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , , state]) => !state!.startsWith('Z'))
    .map(([pid, parent, uid, , ...args]) => ({ pid: +pid!, parent: +parent!, uid: +uid!, command: args.join(' ') }));
}

type Processes = ReturnType<typeof processTable>;

export function descendants(pid: number, table = processTable()): Processes {
  return table.filter(({ parent }) => parent === pid).flatMap((child) => [child, ...descendants(child.pid, table)]);
}

export function stillRunning(processes: Processes): Processes {
  return processTable().filter(({ pid }) => processes.some((known) => known.pid === pid));
}
