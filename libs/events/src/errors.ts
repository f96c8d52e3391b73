// This module defines the error that Runfeed throws, and its codes.

/** Every error code of the server, with the HTTP status it is sent under. The codes are part of the public contract. */
export const SERVER_ERRORS = {
  invalid_json: 400,
  invalid_event: 400,
  invalid_run_id: 400,
  invalid_request: 400,
  unauthorized: 401,
  token_expired: 401,
  forbidden: 403,
  not_found: 404,
  run_not_found: 404,
  question_not_found: 404,
  chat_not_found: 404,
  request_timeout: 408,
  run_ended: 409,
  attempt_ended: 409,
  run_exists: 409,
  already_answered: 409,
  cursor_ahead: 409,
  replay_needed: 409,
  batch_overtaken: 409,
  tenant_erasing: 409,
  history_gone: 410,
  event_too_large: 413,
  request_too_large: 413,
  unsupported_encoding: 415,
  idempotency_key_reused: 422,
  rate_limited: 429,
  quota_exceeded: 429,
  internal: 500,
  unavailable: 503,
  log_full: 507,
} as const;

const STATUS_BY_CODE = {
  ...SERVER_ERRORS,
  // Raised by the emitter itself.
  feed_closed: 400,
  buffer_full: 429,
  question_timeout: 408,
  run_suspended: 409,
  flush_timeout: 504,
} as const;

export type ErrorCode = keyof typeof STATUS_BY_CODE;

export class RunfeedError extends Error {
  override readonly name: string = 'RunfeedError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** Facts a program can act on; they become members of the problem document. */
    readonly details: Record<string, unknown> = {},
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  get status(): number {
    return STATUS_BY_CODE[this.code] ?? 500;
  }

  /** Whether the same request may succeed later. */
  get temporary(): boolean {
    return this.status === 429 || this.status >= 500 || this.code === 'request_timeout';
  }

  /** The same error, saying where in the input it was met. */
  at(place: string, details: Record<string, unknown> = {}): RunfeedError {
    return newError(this.code, `${place}: ${this.message}`, { ...this.details, ...details });
  }
}

// This is outside the class because esbuild renames a class that names itself, and Node then prints `_RunfeedError`.
function newError(code: ErrorCode, message: string, details: Record<string, unknown>): RunfeedError {
  return new RunfeedError(code, message, details);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is RunfeedError {
  return error instanceof RunfeedError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
