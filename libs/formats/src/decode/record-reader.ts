// This module is the first step of decoding a body. It splits the published text into records, which go to decoder.ts.
import { LIMITS, RunfeedError } from '#libs/events';
import { recogniseInput } from '../registry.js';
import { atLine, JsonRecords, type RecordSink, type RecordSyntax } from './json-records.js';
import { LineSplitter } from './line-splitter.js';
import { SSE_LINE, SseRecords } from './sse-records.js';

/** Reads JSON, NDJSON or SSE, as its first line shows, and hands over each record as soon as it is whole. */
export class RecordReader {
  private readonly lines = new LineSplitter();
  private syntax: RecordSyntax | undefined;
  private linesRead = 0;
  private readonly sink: RecordSink;

  /** An array is as many records as it has items, unless `isOneRecord` says otherwise. */
  constructor(
    take: RecordSink,
    isOneRecord = (array: unknown[], frame?: string): boolean => recogniseInput(array, frame) !== undefined,
    private readonly maxDepth: number = LIMITS.nesting,
  ) {
    this.sink = (record) => {
      const { value, line, name } = record;
      if (!Array.isArray(value) || isOneRecord(value, name)) return take(record);
      value.forEach((item: unknown, index) => take({ value: item, line, index, name }));
    };
  }

  get currentLine(): number {
    return this.linesRead + 1;
  }

  /** Whether a record has begun and not ended. */
  get isMidRecord(): boolean {
    return Boolean(this.syntax?.pendingSize) || this.lines.partial !== '';
  }

  push(chunk: string): void {
    for (const line of this.lines.push(chunk)) this.read(line);
    const pending = this.syntax?.pendingSize ?? 0;
    if (pending + this.lines.partial.length > LIMITS.requestBytes) {
      const error = new RunfeedError('event_too_large', `An event is over the limit of ${LIMITS.eventBytes} bytes.`, {
        limit: LIMITS.eventBytes,
      });
      throw atLine(error, pending > 0 ? this.syntax!.pendingLine : this.currentLine);
    }
  }

  end(): void {
    this.read(this.lines.partial);
    this.syntax?.end();
  }

  private read(line: string): void {
    this.linesRead++;
    if (!this.syntax && line.trim() === '') return;
    this.syntax ??= SSE_LINE.test(line) ? new SseRecords(this.sink) : new JsonRecords(this.sink, this.maxDepth);
    this.syntax.line(line, this.linesRead);
  }
}
