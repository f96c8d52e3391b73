/** This module spreads the runs that are read with the same filters over as few streams as the server allows. */
import { isName, NAME_RULE } from '#libs/events';
import { ClientError } from './error.js';
import type { Http } from './http.js';
import { SharedStream, type Listener } from './shared-stream.js';

export class Multiplexer {
  readonly #streams: SharedStream[] = [];
  readonly #http: Http;
  readonly #filters: string;

  constructor(http: Http, filters: string) {
    this.#http = http;
    this.#filters = filters;
  }

  /** Returns a function that removes the listener. */
  add(listener: Listener): () => void {
    // The server would refuse the whole stream, and with it the other runs.
    if (!isName(String(listener.runId))) {
      const detail = `A run's id must be a string of ${NAME_RULE}.`;
      const timer = setTimeout(() => listener.onEnd(new ClientError({ status: 400, code: 'invalid_run_id', detail })));
      return () => clearTimeout(timer);
    }
    let stream = this.#streams.find((each) => each.hasRoomFor(listener.runId));
    if (!stream) this.#streams.push((stream = new SharedStream(this.#http, this.#filters)));
    return stream.add(listener);
  }
}
