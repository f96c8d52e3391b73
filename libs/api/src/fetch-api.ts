// This module calls the HTTP API with `fetch`, for platforms that have no node:http.
import { RunfeedError, type JsonObject } from '#libs/events';
import { parseAnswer, problemOf } from './problem.js';
import { checkServer, connectionError, SILENCE, type ApiRequest } from './request.js';

const DOT_SEGMENT = /\/(%2E){1,2}(\/|$)/;

/** Every failure is a RunfeedError. */
export class FetchApi {
  private readonly base: URL;
  /** A function for each request under way, which aborts it. */
  private readonly underWay = new Set<() => void>();
  private closed = false;

  constructor(
    url: string,
    private readonly credential: string | undefined,
  ) {
    this.base = checkServer(url, credential);
  }

  async text({ method, path, headers, body, silence = SILENCE, signal, onText }: ApiRequest): Promise<string> {
    const { origin, pathname } = this.base;
    if (DOT_SEGMENT.test(path)) {
      throw new RunfeedError(
        'invalid_request',
        'The run ids "." and ".." cannot be used here: fetch removes them from a URL.',
      );
    }
    const controller = new AbortController();
    const abort = (): void => controller.abort(new Error('the connection is closed'));
    const timeOut = (): void => controller.abort(new Error(`no answer for ${silence / 1000} seconds`));
    const startTimer = (): ReturnType<typeof setTimeout> | undefined =>
      silence > 0 ? setTimeout(timeOut, silence) : undefined;
    let timer = startTimer();
    this.underWay.add(abort);
    signal?.addEventListener('abort', abort);
    if (this.closed || signal?.aborted) abort();
    try {
      const response = await fetch(origin + pathname.replace(/\/+$/, '') + path, {
        method,
        headers: { ...(this.credential && { authorization: `Bearer ${this.credential}` }), ...headers },
        body,
        // Following a redirect could turn a POST into a GET, whose success would store nothing.
        redirect: 'manual',
        signal: controller.signal,
      });
      if (response.ok && response.body && onText) {
        const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
        for (let piece; !(piece = await reader.read()).done;) {
          clearTimeout(timer);
          timer = startTimer();
          onText(piece.value);
        }
        return '';
      }
      const text = await response.text();
      if (response.ok) return text;
      const { status, statusText } = response;
      throw problemOf(origin, { status, statusText, headers: Object.fromEntries(response.headers) }, text);
    } catch (error) {
      abort();
      throw connectionError(origin, error);
    } finally {
      clearTimeout(timer);
      this.underWay.delete(abort);
      signal?.removeEventListener('abort', abort);
    }
  }

  async json<Answer = JsonObject>(request: ApiRequest): Promise<Answer> {
    return parseAnswer(this.base.origin, await this.text(request)) as Answer;
  }

  close(): void {
    this.closed = true;
    for (const abort of this.underWay) {
      try {
        abort();
      } catch {
        // workerd refuses to abort a fetch of another incoming request. It ends with that request.
      }
    }
  }
}
