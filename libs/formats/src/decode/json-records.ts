// This module splits a JSON or NDJSON body into records, for record-reader.ts.
import { endOfString, hasCode, isObject, parseJson, quote, RunfeedError } from '#libs/events';

/** One value of a body, and the line it starts on. */
export interface BodyRecord {
  value: unknown;
  line: number;
  /** Its place in an array, from 0. */
  index?: number;
  /** The `event:` name of an SSE frame. */
  name?: string;
}

export type RecordSink = (record: BodyRecord) => void;

export interface RecordSyntax {
  /** The size of what has begun and not ended. */
  readonly pendingSize: number;
  readonly pendingLine: number;
  line(text: string, number: number): void;
  end(): void;
}

/** JSON values one after another: a line each, pretty-printed, or run together as `curl -d` leaves them. */
export class JsonRecords implements RecordSyntax {
  pendingLine = 0;
  private pending = '';
  private depth = 0;
  /** Where in the pending text the last whole object of an array ends. */
  private wholeItemsEnd = 0;
  private lastSignificant = '';

  constructor(
    private readonly sink: RecordSink,
    private readonly maxDepth?: number,
  ) {}

  get pendingSize(): number {
    return this.pending.length;
  }

  line(text: string, number: number): void {
    const value = this.depth === 0 ? parseIfWhole(text, this.maxDepth) : undefined;
    if (value === undefined) this.scan(text, number);
    else this.sink({ value, line: number });
  }

  end(): void {
    if (this.depth > 0) this.finish('');
  }

  /** Finds where values end. Whether they are valid is for the parser to say. */
  private scan(text: string, number: number): void {
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const character = text[at]!;
      if (character <= ' ') continue;
      const opens = character === '{' || character === '[';
      if (this.depth === 0) {
        // A mark in mid-stream is left by joining files; a comma, by cutting the lines out of an array.
        if (character === '\ufeff' || (character === ',' && this.pendingLine > 0)) continue;
        if (!opens)
          throw atLine(
            new RunfeedError('invalid_json', `Expected a JSON object; got ${quote(text.slice(at))}.`),
            number,
          );
        [start, this.pendingLine] = [at, number];
      } else if (opens && !'[,:'.includes(this.lastSignificant)) {
        // The value before was cut short. Say so now: an open stream might never close it.
        this.finish(text.slice(start, at));
      }
      if (character === '"') {
        at = endOfString(text, at) - 1;
        if (at < 0) return this.finish(text.slice(start));
      } else if (opens) {
        this.depth++;
      } else if ((character === '}' || character === ']') && --this.depth === 0) {
        this.finish(text.slice(start, at + 1));
      } else if (character === '}' && this.depth === 1) {
        this.wholeItemsEnd = this.pending.length + at + 1 - start;
      }
      this.lastSignificant = character;
    }
    if (this.depth > 0) this.pending += `${text.slice(start)}\n`;
  }

  private finish(rest: string): void {
    const text = this.pending + rest;
    this.pending = '';
    this.sink({ value: this.parse(text.trimEnd()), line: this.pendingLine });
  }

  /** Gemini streams one long array. If that is cut, the items before the cut still count. */
  private parse(text: string): unknown {
    const wholeItems = this.wholeItemsEnd;
    this.wholeItemsEnd = 0;
    try {
      return parseAt(text, this.pendingLine, this.maxDepth);
    } catch (error) {
      const items = wholeItems > 0 ? parseIfWhole(`${text.slice(0, wholeItems)}]`, this.maxDepth) : undefined;
      if (Array.isArray(items) && items.every(isObject)) this.sink({ value: items, line: this.pendingLine });
      throw error;
    }
  }
}

export function parseAt(text: string, firstLine: number, maxDepth?: number): unknown {
  try {
    return parseJson(text, maxDepth);
  } catch (error) {
    if (!hasCode(error, 'invalid_json')) throw error;
    const before = text.slice(0, Number(error.details.position ?? 0));
    throw atLine(new RunfeedError(error.code, error.message), firstLine + before.split('\n').length - 1);
  }
}

export function atLine(error: RunfeedError, line: number, index?: number): RunfeedError {
  return error.at(index === undefined ? `Line ${line}` : `Line ${line}, item ${index + 1} of the array`, {
    line,
    index,
  });
}

function parseIfWhole(line: string, maxDepth?: number): unknown {
  if (!(line.startsWith('{') && line.endsWith('}')) && !(line.startsWith('[') && line.endsWith(']'))) return undefined;
  try {
    return parseJson(line, maxDepth);
  } catch {
    return undefined;
  }
}
