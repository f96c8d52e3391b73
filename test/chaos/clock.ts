// Gives a process a clock that the harness can set while it runs.
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestProcess } from '../support/processes.js';
import { settableClock } from '../support/wrong-clock.js';

export class Clock {
  /** To start the process with. */
  readonly env: ReturnType<typeof settableClock>;

  constructor(directory: string) {
    this.env = settableClock(join(directory, randomUUID()));
    writeFileSync(this.env.CLOCK_FILE, '0');
  }

  /** Puts the clock this many milliseconds ahead of the true time. */
  set(process: TestProcess, offset: number) {
    writeFileSync(this.env.CLOCK_FILE, String(offset));
    process.signal('SIGUSR2');
  }
}
