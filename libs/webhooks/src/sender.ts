// This module is the last step of an event's way to a webhook: it posts a signed body from the dispatcher to the
// endpoint, and reports the outcome.
import { Agent, type buildConnector, type Dispatcher } from 'undici';
import { messageOf } from '#libs/events';
import { parseRetryAfter } from './retry-after.js';

const TIMEOUT = 15_000;
/** A response is read only to keep its connection; past this many bytes, a new connection is cheaper. */
const MAX_RESPONSE = 64 * 1024;
const KEPT_RESPONSE = 1024;

export interface Outcome {
  /** Absent if no response came. */
  status: number | undefined;
  /** Absent on success, which is a 2xx and nothing else. */
  error: string | undefined;
  /** Milliseconds. */
  duration: number;
  /** The start of the response's body. */
  response: string | undefined;
  /** As much of the body as was read, for an answer that is not text. */
  body?: Buffer;
  contentType?: string;
  /** How many spans an OTLP receiver dropped although it answered with success. */
  rejected?: number;
  /** Seconds for which a failing endpoint asks to be left alone; 0 if it does not. */
  retryAfter: number;
}

/** Makes single attempts over kept-alive connections. It follows no redirect and never retries. */
export class Sender {
  private readonly agent: Agent;

  constructor(
    connect: buildConnector.connector,
    private readonly timeout = TIMEOUT,
  ) {
    this.agent = new Agent({ connect, headersTimeout: 0, bodyTimeout: 0 });
  }

  /** Never rejects. Once it resolves the request is over: answered, cut off, or never to be written. */
  send(url: URL, headers: Record<string, string>, body: Buffer, signal: AbortSignal): Promise<Outcome> {
    return new Promise((resolve) => {
      const started = performance.now();
      let status: number | undefined;
      let request: Dispatcher.DispatchController | undefined;
      let stopped: Error | undefined;
      let received = 0;
      let retryAfter = 0;
      let contentType: string | undefined;
      const chunks: Buffer[] = [];

      const finish = (failure?: Error): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', abort);
        const error = status === undefined ? messageOf(failure) : status < 300 ? undefined : `HTTP ${status}`;
        const answer = received > 0 ? Buffer.concat(chunks) : undefined;
        const response = answer?.toString('utf8', 0, KEPT_RESPONSE);
        const duration = Math.round(performance.now() - started);
        resolve({ status, error, duration, response, body: answer, contentType, retryAfter });
      };
      const stop = (reason: string): void => {
        finish((stopped = new Error(reason)));
        request?.abort(stopped);
      };
      const abort = (): void => stop('aborted');
      const timer = setTimeout(stop, this.timeout, `no response in ${this.timeout / 1000} s`);
      if (signal.aborted) return abort();
      signal.addEventListener('abort', abort);

      this.agent.dispatch(
        {
          origin: url.origin,
          path: url.pathname + url.search,
          method: 'POST',
          headers: { 'content-type': 'application/json', 'user-agent': 'Runfeed', ...headers },
          body,
        },
        {
          onRequestStart: (controller) => (stopped ? controller.abort(stopped) : void (request = controller)),
          onResponseStart: (_, code, responseHeaders) => {
            if (code >= 200) status = code;
            contentType = responseHeaders['content-type']?.toString();
            if (code >= 300) retryAfter = parseRetryAfter(responseHeaders['retry-after']);
          },
          onResponseData: (_, chunk) => {
            chunks.push(chunk);
            if ((received += chunk.length) > MAX_RESPONSE) stop('response too large');
          },
          onResponseEnd: () => finish(),
          onResponseError: (_, error) => finish(error),
        },
      );
    });
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }
}
