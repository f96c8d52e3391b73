// This module defines the error for an app that cannot start.

/** A reason not to start that the operator can fix. The CLI prints its message as one line, with no stack. */
export class StartupError extends Error {
  override readonly name = 'StartupError';
}
