/** Detects a body's character encoding and decodes it. */
import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { RunfeedError } from '#libs/events';

const SNIFF_BYTES = 4;
const BYTE_ORDER_MARKS: [encoding: string, mark: Buffer][] = [
  ['utf-8', Buffer.of(0xef, 0xbb, 0xbf)],
  ['utf-32le', Buffer.of(0xff, 0xfe, 0, 0)],
  ['utf-32be', Buffer.of(0, 0, 0xfe, 0xff)],
  ['utf-16le', Buffer.of(0xff, 0xfe)],
  ['utf-16be', Buffer.of(0xfe, 0xff)],
];
const [OPEN_BRACE, OPEN_BRACKET] = [0x7b, 0x5b];

/** The bytes stop being text here. `decoded` is what came before in the same chunk. */
export class Undecodable extends RunfeedError {
  constructor(
    encoding: string,
    readonly decoded: string,
    /** Whether the body only ends in the middle of a character. */
    readonly isCut = false,
  ) {
    super(
      'unsupported_encoding',
      `The text is not valid ${encoding.toUpperCase()}. Save it as UTF-8, or name its encoding, as in "Content-Type: application/json; charset=windows-1252".`,
    );
  }
}

/** Decodes chunks in the encoding that their first bytes or the declared charset show, and never guesses further. */
export class BodyDecoder {
  private decoder: TextDecoder | undefined;
  private start: Buffer = Buffer.alloc(0);
  /** The end of the chunk before, where a character may have begun. */
  private previous: Buffer = Buffer.alloc(0);

  /** `isFreeText` is for a body that is not JSON or SSE, and so may begin with any character. */
  constructor(
    private readonly charset: string | undefined,
    private readonly isFreeText = false,
  ) {}

  decode(chunk: Buffer, last: boolean): string {
    if (!this.decoder) {
      chunk = this.start = this.start.length > 0 ? Buffer.concat([this.start, chunk]) : chunk;
      const needsMore = this.isFreeText ? mayBecomeMark(chunk) : chunk.length < SNIFF_BYTES;
      if (needsMore && !last) return '';
      const shown = markedEncoding(chunk) ?? (this.isFreeText ? undefined : encodingByZeros(chunk));
      this.decoder = decoderFor(shown ?? this.charset ?? 'utf-8');
    }
    try {
      const text = this.decodeChunk(this.decoder, chunk) + (last ? this.decoder.decode() : '');
      this.previous = Buffer.concat([this.previous, chunk.subarray(-SNIFF_BYTES)]).subarray(-SNIFF_BYTES);
      return text;
    } catch {
      throw new Undecodable(this.decoder.encoding, this.soundStartOf(chunk), last);
    }
  }

  private decodeChunk(decoder: TextDecoder, chunk: Buffer): string {
    // After an ASCII byte the decoder is past any byte-order mark and holds no part of a character, so it can be skipped.
    const followsAscii = this.previous.length > 0 && this.previous.at(-1)! < 0x80;
    if (followsAscii && decoder.encoding === 'utf-8' && isUtf8(chunk)) return chunk.toString();
    // Unless it streams, Node 20 reads windows-1252 as Latin-1, which has no € or curly quotes.
    return decoder.decode(chunk, { stream: true });
  }

  private soundStartOf(chunk: Buffer): string {
    if (this.decoder?.encoding !== 'utf-8') return '';
    const lenient = new TextDecoder();
    lenient.decode(this.previous, { stream: true });
    return lenient.decode(chunk).split('\ufffd', 1)[0] ?? '';
  }
}

/** Whether a whole body is JSON in sound UTF-8, which needs no decoder. */
export function isPlainJson(bytes: Buffer, charset = 'utf-8'): boolean {
  const opens = bytes[0] === OPEN_BRACE || bytes[0] === OPEN_BRACKET;
  return opens && bytes[1] !== 0 && charset.toLowerCase() === 'utf-8' && isUtf8(bytes);
}

function markedEncoding(start: Buffer): string | undefined {
  return BYTE_ORDER_MARKS.find(([, mark]) => mark.equals(start.subarray(0, mark.length)))?.[0];
}

function mayBecomeMark(start: Buffer): boolean {
  return BYTE_ORDER_MARKS.some(
    ([, mark]) => start.length < mark.length && start.equals(mark.subarray(0, start.length)),
  );
}

/** JSON and SSE open with an ASCII character, so the zero bytes show the encoding even without a byte-order mark. */
function encodingByZeros([a, b, c, d]: Buffer): string | undefined {
  if (a === 0) return b === 0 ? 'utf-32be' : 'utf-16be';
  if (b === 0) return c === 0 && d === 0 ? 'utf-32le' : 'utf-16le';
  return undefined;
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new RunfeedError('unsupported_encoding', `Text in ${encoding.toUpperCase()} cannot be read; send UTF-8.`);
  }
}
