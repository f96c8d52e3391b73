// This module holds an event as it is read from the log or Postgres, on its way to a client, a row or a webhook.
import type { Envelope } from './envelope.js';
import { endOfString, isObject, parseJson } from '../json/exact-json.js';

/** The fields that open every event's text, and all that follows them. */
export interface EventParts {
  id: string;
  type: string;
  timestamp: string;
  /** From `"data":` to the closing brace. */
  tail: string;
}

const STRING = String.raw`("[^"\\]*(?:\\.[^"\\]*)*")`;
const OPENING = new RegExp(`^"id":${STRING},"type":${STRING},"run_id":${STRING},"timestamp":"([^"]+)",(?="data":)`);
const TEXT_FIRST = '"data":{"text":"';

/** A numbered event, kept as the text it was stored as. It is parsed only if something asks for `envelope`. */
export class StoredEvent {
  private parsed: Envelope | undefined;

  constructor(
    readonly sequence: number,
    /** See `Draft.text`. */
    readonly text: string,
    /** Set on joined deltas. */
    readonly firstSequence?: number,
    private knownParts?: EventParts,
  ) {}

  static fromParts(runId: string, sequence: number, parts: EventParts, firstSequence?: number): StoredEvent {
    const [id, type, run] = [parts.id, parts.type, runId].map((name) => JSON.stringify(name));
    const text = `"id":${id},"type":${type},"run_id":${run},"timestamp":"${parts.timestamp}",${parts.tail}`;
    return new StoredEvent(sequence, text, firstSequence, parts);
  }

  /** The envelope as one line of JSON. */
  get json(): string {
    const first = this.firstSequence === undefined ? '' : `"first_sequence":${this.firstSequence},`;
    return `{"sequence":${this.sequence},${first}${this.text}`;
  }

  get parts(): EventParts {
    return (this.knownParts ??= splitEvent(this.text));
  }

  get type(): string {
    return this.parts.type;
  }

  /** Numbers that a double would change are ExactNumbers. Shared by all readers: never change it. */
  get envelope(): Envelope {
    return (this.parsed ??= parseJson(this.json, Infinity) as Envelope);
  }

  get sourceType(): string | undefined {
    if (!this.text.includes('"source":{')) return undefined;
    const type = this.envelope.source?.type;
    return typeof type === 'string' ? type : undefined;
  }

  /** `data.text`, if that is a string. */
  get dataText(): string | undefined {
    const { tail } = this.parts;
    if (tail.startsWith(TEXT_FIRST)) {
      const start = TEXT_FIRST.length - 1;
      return unquote(tail.slice(start, endOfString(tail, start)));
    }
    const { data } = this.envelope;
    return isObject(data) && typeof data.text === 'string' ? data.text : undefined;
  }

  /** All that follows `data.text`, where that comes first. The deltas of one message share it, so one parse serves them all. */
  get afterText(): string | undefined {
    const { tail } = this.parts;
    return tail.startsWith(TEXT_FIRST) ? tail.slice(endOfString(tail, TEXT_FIRST.length - 1)) : undefined;
  }

  /** Whether the event holds `data.text` and nothing else: most deltas do, and need no parsing. */
  get isBareText(): boolean {
    const { tail } = this.parts;
    return tail.startsWith(TEXT_FIRST) && endOfString(tail, TEXT_FIRST.length - 1) === tail.length - 2;
  }
}

export function splitEvent(text: string): EventParts {
  const [opening, id, type, , timestamp] = OPENING.exec(text) ?? [];
  if (!opening || !id || !type || !timestamp) throw new SyntaxError(`Not the text of an event: ${text.slice(0, 80)}`);
  return { id: unquote(id), type: unquote(type), timestamp, tail: text.slice(opening.length) };
}

function unquote(json: string): string {
  return json.includes('\\') ? (JSON.parse(json) as string) : json.slice(1, -1);
}
