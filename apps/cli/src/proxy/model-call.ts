// This module is the copy of one call to a model: its request and its response, without the vendor's keys.
import type { IncomingMessage } from 'node:http';
import { BodyCopy } from './body-copy.js';
import type { ResponseObserver } from './forward.js';
import type { Keys } from './keys.js';
import type { ModelFormat } from './requests/index.js';

/** Ollama ends an answer of /api/generate with the tokens of the whole conversation so far. */
const OLLAMA_CONTEXT = /("done":\s*true\b[^{}]*?"context":\s*)\[[\d,\s]*\]/g;

export class ModelCall implements ResponseObserver {
  /** Undefined if the vendor never answered. */
  readonly status: Promise<number | undefined>;
  isOver = false;
  /** Why the response was cut short. */
  cause: Error | undefined;
  private readonly request = new BodyCopy();
  private readonly response = new BodyCopy();
  private setStatus!: (status: number | undefined) => void;

  constructor(
    readonly format: ModelFormat,
    request: IncomingMessage,
    private readonly keys: Keys,
  ) {
    this.status = new Promise((resolve) => (this.setStatus = resolve));
    this.request.encoding = request.headers['content-encoding'];
    request.on('data', (chunk: Buffer) => this.request.add(chunk)).once('end', () => this.request.end());
  }

  onHead(status: number, encoding: string | undefined): void {
    this.response.encoding = encoding;
    this.setStatus(status);
  }

  onData(chunk: Buffer): void {
    this.response.add(chunk);
  }

  /** The copy ends as if it were whole: an SDK may hang up at the end marker, and only the format knows that marker. */
  onEnd(cause?: Error): void {
    [this.isOver, this.cause] = [true, cause];
    this.setStatus(undefined);
    this.request.end();
    this.response.end();
  }

  async requestText(): Promise<string> {
    return this.keys.hide(await this.request.text());
  }

  async *responseBody(isError: boolean): AsyncGenerator<Buffer> {
    for await (const lines of this.response.lines()) {
      const text = this.format === 'ollama' ? lines.replace(OLLAMA_CONTEXT, '$1null') : lines;
      yield Buffer.from(this.keys.hide(text, isError || /"error"\s*:\s*["{]/.test(text)));
    }
  }

  /** Frees the copies, and takes no more. */
  drop(): void {
    this.request.drop();
    this.response.drop();
  }
}
