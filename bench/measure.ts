import { readFileSync } from 'node:fs';
import { descendants, processTable } from '../test/support/process-table.js';

/** Linux reports CPU time in hundredths of a second. */
const TICKS = 100;

export type Measurements = Record<string, number>;

/** Seconds of wall time, and of CPU time in some processes and their descendants. */
export class Meter {
  private readonly cpuAtStart: number;
  private readonly start: number;

  constructor(private readonly pids: number[]) {
    this.cpuAtStart = cpuOf(pids);
    this.start = performance.now();
  }

  read(): { elapsed: number; cpu: number } {
    return { elapsed: (performance.now() - this.start) / 1000, cpu: cpuOf(this.pids) - this.cpuAtStart };
  }
}

/** Bytes of proportional set size, so that what processes share counts once. */
export function memoryOf(pids: number[]): number {
  return sum(readAll(pids, 'smaps_rollup').map((text) => Number(/^Pss: +(\d+)/m.exec(text)?.[1] ?? 0) * 1024));
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1]!;
}

/** Seconds of CPU time in some processes and their descendants, by the name of the program. */
export function cpuByProgram(pids: number[], table = processTable()): Measurements {
  const seconds: Measurements = {};
  for (const stat of readAll(pids, 'stat', table)) {
    const [, name, fields] = /\((.*)\) (.*)/.exec(stat)!;
    // Node names its main thread in some versions.
    const program = /^(node|MainThread)/.test(name!) ? 'Node server' : name!;
    // User and system time, of the process and of its children that have exited.
    const ticks = fields!.split(' ').slice(11, 15).map(Number);
    seconds[program] = (seconds[program] ?? 0) + sum(ticks) / TICKS;
  }
  return seconds;
}

export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function cpuOf(pids: number[], table = processTable()): number {
  return sum(Object.values(cpuByProgram(pids, table)));
}

function readAll(roots: number[], file: string, table = processTable()): string[] {
  const texts: string[] = [];
  for (const pid of roots.flatMap((root) => [root, ...descendants(root, table).map(({ pid }) => pid)])) {
    try {
      texts.push(readFileSync(`/proc/${pid}/${file}`, 'utf8'));
    } catch (error) {
      if (roots.includes(pid)) throw error;
    }
  }
  return texts;
}
