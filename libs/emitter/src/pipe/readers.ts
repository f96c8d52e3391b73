// This module chooses how the items of a piped source are read: as tokens, as the bytes of a body, or as parsed records.
import { hasCode, RunfeedError } from '#libs/events';
import { inputFormatNamed, RecordReader } from '#libs/formats';
import { responseError } from './model-errors.js';
import { AI_SDK, brokeOff, Records, type EventSink, type Fault } from './records.js';
import type { OpenSource } from './source.js';

const LONGEST_ERROR_BODY = 64 * 1024;
/** How JSON and SSE begin. */
const OPENINGS = ['{', '[', ':', 'data:', 'event:', 'id:', 'retry:'];
const LONGEST_OPENING = 'retry:'.length;

export interface PipeSink extends EventSink {
  /** A piece of plain text. It throws for anything but a string. */
  token(piece: unknown): void;
}

export interface ItemReader {
  push(item: unknown): void;
  /** Throws if the stream failed or broke off, and always after a `fault`. */
  end(fault?: Fault): void;
}

/** `first` is the source's first item; nothing if it had none. */
export function readerFor(source: OpenSource, first: unknown, format: string | undefined, sink: PipeSink): ItemReader {
  if (source.failedStatus !== undefined) return decoding(errorBodyReader(source.failedStatus));
  if (source.kind === 'result') return new Records(sink, 'parts', AI_SDK);
  if (format === 'text') return decoding(tokenReader(sink));
  if (ArrayBuffer.isView(first)) return decoding(bodyReader(sink, format));
  if (typeof first === 'string') return format === undefined ? tokenReader(sink) : bodyReader(sink, format);
  const hasNoTokens = first === undefined && format === undefined && source.kind === undefined;
  return hasNoTokens ? tokenReader(sink) : new Records(sink, 'records', format);
}

function tokenReader(sink: PipeSink): ItemReader {
  return {
    push: (token) => sink.token(token),
    end(fault) {
      if (fault) throw fault.error;
    },
  };
}

/** Gives a reader of text the bytes as UTF-8, however they are split. */
function decoding(reader: ItemReader): ItemReader {
  const decoder = new TextDecoder();
  return {
    push: (item) => reader.push(ArrayBuffer.isView(item) ? decoder.decode(item as Uint8Array, { stream: true }) : item),
    end(fault) {
      if (!fault) reader.push(decoder.decode());
      reader.end(fault);
    },
  };
}

/** For NDJSON, SSE or JSON. */
function bodyReader(sink: PipeSink, format: string | undefined): ItemReader {
  const records = new Records(sink, 'body', format);
  const named = inputFormatNamed(format);
  const body = new RecordReader(
    ({ value, name }) => records.push(value, name),
    named && ((array, frame) => named.recognise(array, frame) !== undefined),
  );
  let isUnreadable = false;
  let opening = '';
  const isProse = (error: unknown): error is RunfeedError =>
    hasCode(error, 'invalid_json') && format === undefined && !mayOpenBody(opening);
  return {
    push(text) {
      if (opening.length < LONGEST_OPENING) opening = (opening + (text as string)).trimStart();
      try {
        body.push(text as string);
      } catch (error) {
        isUnreadable = true;
        throw isProse(error) ? withTextHint(error) : error;
      }
    },
    end(fault) {
      try {
        if (!isUnreadable) body.end();
      } catch (error) {
        const isCut = hasCode(error, 'invalid_json');
        if (isProse(error)) fault ??= { error: withTextHint(error) };
        else fault ??= { error: isCut ? Object.assign(brokeOff(), { cause: error }) : error };
      }
      records.end(fault);
    },
  };
}

function mayOpenBody(text: string): boolean {
  return OPENINGS.some((opening) => text.startsWith(opening) || opening.startsWith(text));
}

function withTextHint({ code, message, details }: RunfeedError): RunfeedError {
  return new RunfeedError(code, `${message} For plain text, pass the format "text".`, details);
}

function errorBodyReader(status: number): ItemReader {
  let body = '';
  return {
    push(text) {
      body += text as string;
      if (body.length > LONGEST_ERROR_BODY) throw responseError(status, body);
    },
    end() {
      throw responseError(status, body);
    },
  };
}
