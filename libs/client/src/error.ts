/** This module defines the error that the client throws when the server refuses a request. */

/** An answer of the server's. `code` is stable. */
export class ClientError extends Error {
  override readonly name = 'ClientError';
  declare readonly status: number;
  declare readonly code: string;
  /** On a stream of many runs, the one that it is about. */
  declare readonly runId: string | undefined;
  /** Seconds. */
  declare readonly retryAfter: number;

  constructor({ status, code = 'unavailable', detail, retry_after = 0, run_id }: Problem) {
    super(detail ?? `The server answered ${status}.`);
    this.status = status;
    this.code = code;
    this.runId = run_id;
    this.retryAfter = retry_after;
  }
}

export interface Problem {
  status: number;
  code?: string;
  detail?: string;
  retry_after?: number;
  run_id?: string;
}
