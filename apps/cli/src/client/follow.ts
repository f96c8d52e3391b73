// This module reads a run's SSE stream for the CLI, and resumes it after a disconnect.
import { createParser } from 'eventsource-parser';
import { defer, lastValueFrom } from 'rxjs';
import { retryTemporary, runPath, type Api } from '#libs/api';
import { endingOf, RunfeedError, type Envelope } from '#libs/events';
import type { OutputFormat } from '#libs/formats';

/** Three default heartbeats. Where they are rarer, a needless reconnect loses nothing. */
const SILENCE = 45_000;
const NOT_EVENTS = new Set<unknown>(['problem', 'connected', 'heartbeat']);

export interface FollowOptions {
  after?: string;
  types?: string;
  exclude?: string;
  /** A foreign format. Its ending shows in the 204 that answers the next request. */
  format?: OutputFormat;
  /** Gets the envelopes' JSON. The stream waits for it. */
  onEnvelopes(lines: string[]): Promise<void>;
  onInterruption?(error: RunfeedError): void;
}

/** Reads a run to its ending, each event once, reconnecting as often as it takes. */
export async function follow(api: Api, runId: string, options: FollowOptions): Promise<void> {
  const { types, exclude, format } = options;
  let { after } = options;

  /** Yields at every sign of life, which starts the backoff afresh. */
  async function* read(): AsyncGenerator<void> {
    const query = new URLSearchParams({
      ...(after && { after }),
      ...(types && { types }),
      ...(exclude && { exclude }),
      ...(format && { format: format.name }),
    });
    const path = `${runPath(runId)}/stream?${query}`;
    const response = await api.open({ path, headers: { accept: 'text/event-stream' }, silence: SILENCE });
    if (response.statusCode === 204) return void response.resume();
    const lines: string[] = [];
    // An event's frames count only once its last, which has the id, has come.
    const begun: string[] = [];
    const parser = createParser({
      onEvent: ({ event, id, data }) => {
        if (id === undefined && NOT_EVENTS.has(event)) return;
        // If the data is not the whole record, the frame's name is the rest.
        begun.push(format?.frameData ? `{"event":${JSON.stringify(event)},"data":${data}}` : data);
        if (id === undefined) return;
        after = id;
        lines.push(...begun.splice(0));
      },
    });
    try {
      for await (const chunk of response.setEncoding('utf8')) {
        parser.feed(chunk as string);
        const last = lines.at(-1);
        if (last) await options.onEnvelopes(lines.splice(0));
        if (last && !format && endingOf((JSON.parse(last) as Envelope).type)) return;
        yield;
      }
    } catch (error) {
      throw api.failure(error);
    }
    throw new RunfeedError('unavailable', 'The server closed the stream.');
  }

  const onRetry = (error: RunfeedError, attempt: number): void => {
    // A stream that resumes at the first try is not worth a word.
    if (attempt === 2) options.onInterruption?.(error);
  };
  await lastValueFrom(defer(read).pipe(retryTemporary({ onRetry })), { defaultValue: undefined });
}
