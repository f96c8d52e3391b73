// This module describes a request to the HTTP API, whichever client sends it.
import { messageOf, RunfeedError } from '#libs/events';

/** Longer than the server waits for its log, so that its own explanation arrives first. */
export const SILENCE = 15_000;

export interface ApiRequest<Body = string> {
  method?: string;
  path: string;
  headers?: Record<string, string>;
  body?: Body;
  /** Milliseconds without a byte either way after which the request fails; 0 for no limit. */
  silence?: number;
  /** For `text`: takes a successful answer piece by piece as it arrives, and the result is then empty. */
  onText?: (piece: string) => void;
  signal?: AbortSignal;
  /** For a long wait: it takes none of the sockets that other requests share, and does not keep the process alive. */
  background?: boolean;
}

/** Dots are escaped too, since `.` and `..` are run ids like any other. */
export function runPath(runId: string): string {
  return `/v1/runs/${encodeURIComponent(runId).replace(/^\.\.?$/, (dots) => '%2E'.repeat(dots.length))}`;
}

/** Checks a server's URL and the credential for it, and gives the URL parsed. */
export function checkServer(url: string, credential: string | undefined): URL {
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
    throw new RunfeedError('invalid_request', "The server's URL must look like http://127.0.0.1:4280.");
  }
  if (credential && /[^ -~]/.test(credential)) {
    throw new RunfeedError('unauthorized', 'The API key holds a line break or another character that no key has.');
  }
  return new URL(url);
}

/** Whatever went wrong on the connection, as a temporary error that names the server. */
export function connectionError(origin: string, cause: unknown): RunfeedError {
  if (cause instanceof RunfeedError) return cause;
  const message = `Cannot reach Runfeed at ${origin}: ${messageOf(cause).trim()}.`;
  return new RunfeedError('unavailable', message, {}, { cause });
}
