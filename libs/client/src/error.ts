/** This module defines the error that the client throws when a request fails. */

/** An answer of the server's, or with the `status` 0 the reason why there is none. `code` is stable. */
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
