// This module reports the error that ends a command.
import { RunfeedError } from '#libs/events';

/** A failure the user can fix. Like `StartupError`, it is printed as one line with no stack. */
export class CommandError extends Error {
  override readonly name = 'CommandError';
}

/** Prints the error and exits with 1, even if a half-started app still holds a socket open. */
export function reportFailure(error: unknown): void {
  process.exitCode = 1;
  process.stderr.write(`runfeed: ${describe(error)}\n`, () => process.stdout.write('', () => process.exit()));
}

function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // StartupError is matched by name, so that client commands need not load the servers' runtime.
  const expected =
    error instanceof CommandError ||
    error instanceof RunfeedError ||
    error.name === 'StartupError' ||
    'syscall' in error;
  return expected ? error.message.replace(/\s*\n\s*/g, ' ') : (error.stack ?? error.message);
}
