import { readFileSync } from 'node:fs';
import { descendants } from '../test/support/process-table.js';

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
  return sumOver(pids, 'smaps_rollup', (text) => Number(/^Pss: +(\d+)/m.exec(text)?.[1] ?? 0) * 1024);
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1]!;
}

function cpuOf(pids: number[]): number {
  // User and system time, of the process and of its children that have exited.
  const times = (text: string): string[] => text.split(') ')[1]!.split(' ').slice(11, 15);
  return sumOver(pids, 'stat', (text) => times(text).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS);
}

function sumOver(roots: number[], file: string, read: (text: string) => number): number {
  let sum = 0;
  for (const pid of roots.flatMap((root) => [root, ...descendants(root).map(({ pid }) => pid)])) {
    try {
      sum += read(readFileSync(`/proc/${pid}/${file}`, 'utf8'));
    } catch (error) {
      if (roots.includes(pid)) throw error;
    }
  }
  return sum;
}
