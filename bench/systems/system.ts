import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ROOT, TestProcess } from '../../test/support/processes.js';
import { removeDirectory, temporaryDirectory } from '../../test/support/servers.js';

/** All that a load knows of what it measures. */
export interface System {
  port: number;
  /** These and their descendants are charged for CPU and memory. */
  pids: number[];
  /** The same processes by their job. Without this they are told apart by their program. */
  parts?: Record<string, number[]>;
  /** Lines to send with every request, each ending in CRLF. */
  headers?: string;
  /** Whether a run must be created with a PUT. */
  needsCreating?: boolean;
  /** Without batches, each event is a request. */
  batches: boolean;
  publishPath(run: string): string;
  streamPath(run: string): string;
  /** Resolves when nothing that was published is still being worked on. */
  settled?(): Promise<void>;
}

export type StartSystem = (scope: Scope) => Promise<System>;

/** Owns what one measurement starts, and undoes it in reverse. */
export class Scope {
  private readonly cleanups: (() => unknown)[] = [];

  static async run<T>(work: (scope: Scope) => Promise<T>): Promise<T> {
    const scope = new Scope();
    try {
      return await work(scope);
    } finally {
      for (const cleanup of scope.cleanups) await cleanup();
    }
  }

  defer(cleanup: () => unknown): void {
    this.cleanups.unshift(cleanup);
  }

  directory(): string {
    const directory = temporaryDirectory();
    this.defer(() => removeDirectory(directory));
    return directory;
  }

  own(child: TestProcess): TestProcess {
    this.defer(() => child.stop());
    return child;
  }

  /** Starts a TypeScript file of `bench/` as a process, in an empty folder. */
  script(file: string, env: Record<string, string>, nodeFlags: string[] = []): TestProcess {
    const args = [...nodeFlags, '--import', fileURLToPath(import.meta.resolve('tsx')), join(ROOT, 'bench', file)];
    const options = { cwd: this.directory(), env: { ...env, TSX_TSCONFIG_PATH: join(ROOT, 'bench/tsconfig.json') } };
    return this.own(new TestProcess(process.execPath, args, options));
  }
}
