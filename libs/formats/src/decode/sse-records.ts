// This module splits an SSE body into records, for record-reader.ts.
import { quote, RunfeedError } from '#libs/events';
import { atLine, parseAt, type RecordSink, type RecordSyntax } from './json-records.js';

/** llama.cpp reports a failure in a field of its own. */
const ERROR_LINE = /^error: ?\{/;
export const SSE_LINE = /^(?:data|event|id|retry)?:|^error: ?\{/;
const NO_RECORD = /^\s*(?:\[DONE\]\s*)?$/;

/** The JSON in each frame of an SSE stream. It gets whole lines, whose ends an SSE parser would only look for again. */
export class SseRecords implements RecordSyntax {
  pendingLine = 0;
  private data: string | undefined;
  private name: string | undefined;

  constructor(private readonly sink: RecordSink) {}

  get pendingSize(): number {
    return this.data === undefined ? 0 : this.data.length + 1;
  }

  line(text: string, number: number): void {
    if (text.startsWith('data:') || text === 'data') this.addData(valueOf(text, 'data:'), number);
    else if (text.startsWith('event:')) this.name = valueOf(text, 'event:').trim() || undefined;
    else if (text.trim() === '') this.end();
    else if (ERROR_LINE.test(text)) this.readError(valueOf(text, 'error:'), number);
    else if (!SSE_LINE.test(text)) {
      // A browser would skip such a line, but here it may be an event, or the upstream's error message.
      const error = new RunfeedError('invalid_json', `Expected an SSE field such as "data:"; got ${quote(text)}.`);
      throw atLine(error, number);
    }
  }

  end(): void {
    const { data, name, pendingLine: line } = this;
    this.data = this.name = undefined;
    if (data !== undefined && !NO_RECORD.test(data)) this.sink({ value: parseAt(data, line), line, name });
  }

  private readError(json: string, line: number): void {
    this.end();
    this.sink({ value: { error: parseAt(json, line) }, line });
  }

  private addData(value: string, number: number): void {
    if (this.data === undefined) this.pendingLine = number;
    this.data = this.data === undefined ? value : `${this.data}\n${value}`;
  }
}

function valueOf(line: string, field: string): string {
  return line.slice(line[field.length] === ' ' ? field.length + 1 : field.length);
}
