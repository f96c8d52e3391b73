// This module writes down which process holds something, and tells later whether it still runs.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { readIfPresent } from './private-files.js';

/** A pid alone may have passed to a stranger since it was written down, so a record also holds the start time. */
export function describeProcess(pid: number): string {
  return `${pid}\n${startTime(pid)}\n`;
}

export interface RecordedProcess {
  pid: number;
  isRunning(): boolean;
}

export function readProcessRecord(file: string): RecordedProcess | undefined {
  const [pidText, started] = readIfPresent(file)?.split('\n') ?? [];
  const pid = Number(pidText);
  return pid > 0 && started ? { pid, isRunning: () => startTime(pid) === started } : undefined;
}

/** Undefined for a process that is gone or a zombie. */
function startTime(pid: number): string | undefined {
  if (process.platform !== 'linux') {
    const env = { PATH: process.env.PATH, LC_ALL: 'C', TZ: 'UTC' };
    const { stdout } = spawnSync('ps', ['-o', 'state=,lstart=', '-p', String(pid)], { encoding: 'utf8', env });
    return /^\s*[^Z\s]\S*\s+(.+)/.exec(stdout ?? '')?.[1]?.trim();
  }
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    if (fields[0] === 'Z') return undefined;
    return `${fields[19]} ticks into boot ${readIfPresent('/proc/sys/kernel/random/boot_id')?.trim()}`;
  } catch {
    return undefined;
  }
}
