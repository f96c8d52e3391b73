import { createParser, type EventSourceParser } from 'eventsource-parser';
import { quote, RunfeedError } from '#libs/events';
import { atLine, parseAt, type RecordSink, type RecordSyntax } from './json-records.js';

export const SSE_LINE = /^(?:data|event|id|retry)?:/;

/** The JSON in each frame of an SSE stream. */
export class SseRecords implements RecordSyntax {
  pendingSize = 0;
  pendingLine = 0;
  private readonly parser: EventSourceParser;

  constructor(sink: RecordSink) {
    this.parser = createParser({
      onEvent: ({ data, event }) => {
        if (data.trim() !== '' && data.trim() !== '[DONE]')
          sink({ value: parseAt(data, this.pendingLine), line: this.pendingLine, name: event });
      },
    });
  }

  line(text: string, number: number): void {
    if (text.trim() === '') return this.end();
    // A browser would skip such a line, but here it may be an event, or the upstream's error message.
    if (!SSE_LINE.test(text) && text !== 'data') {
      throw atLine(
        new RunfeedError('invalid_json', `Expected an SSE field such as "data:"; got ${quote(text)}.`),
        number,
      );
    }
    if (text.startsWith('data')) {
      if (this.pendingSize === 0) this.pendingLine = number;
      this.pendingSize += text.length;
    }
    this.parser.feed(`${text}\n`);
  }

  end(): void {
    this.parser.feed('\n');
    this.pendingSize = 0;
  }
}
