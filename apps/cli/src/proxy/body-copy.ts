// This module holds the copy of a body until it is recorded, and decodes it. The traffic never waits for it.
import { pipeline, Readable, Transform } from 'node:stream';
import zlib from 'node:zlib';
import { Decompress as ZstdDecoder } from 'fzstd';

/** Bytes, for all copies together, and for one line of a decoded copy. */
const LIMIT = 64 * 1024 * 1024;
/** What it costs to hold a chunk, beside its bytes. */
const CHUNK_OVERHEAD = 200;
let held = 0;

/** The call itself went on, but it cannot be recorded. */
export class NotRecordedError extends Error {
  readonly code = 'not_recorded';
}

export class BodyCopy {
  encoding: string | undefined;
  private chunks: Buffer[] = [];
  private bytes = 0;
  private isEnded = false;
  private isDropped = false;
  private wake: (() => void) | undefined;

  add(chunk: Buffer): void {
    if (this.isEnded) return;
    if (held + chunk.length > LIMIT) return this.drop();
    // A chunk may be a slice that keeps a much larger buffer alive.
    this.chunks.push(Buffer.from(chunk));
    this.count(chunk.length + CHUNK_OVERHEAD);
    this.wake?.();
  }

  end(): void {
    this.isEnded = true;
    this.wake?.();
  }

  drop(): void {
    this.isDropped = true;
    this.chunks = [];
    this.count(-this.bytes);
    this.end();
  }

  /** The decoded text, in pieces that end with a line, so that no key is split between two. */
  async *lines(): AsyncGenerator<string> {
    const decoder = new TextDecoder();
    let open = '';
    for await (const chunk of decompress(this.read(), this.encoding)) {
      const text = decoder.decode(chunk, { stream: true });
      const end = text.lastIndexOf('\n') + 1;
      if (end > 0) yield open + text.slice(0, end);
      open = end > 0 ? text.slice(end) : open + text;
      if (open.length > LIMIT) throw new NotRecordedError('The body is too large.');
    }
    if (open) yield open;
  }

  async text(): Promise<string> {
    let text = '';
    for await (const piece of this.lines())
      if ((text += piece).length > LIMIT) throw new NotRecordedError('The body is too large.');
    return text;
  }

  private async *read(): AsyncGenerator<Buffer> {
    while (this.chunks.length > 0 || !this.isEnded) {
      if (this.chunks.length === 0) await new Promise<void>((resolve) => (this.wake = resolve));
      const chunk = this.chunks.shift();
      if (!chunk) continue;
      this.count(-chunk.length - CHUNK_OVERHEAD);
      yield chunk;
    }
    if (this.isDropped) throw new NotRecordedError('Runfeed does not keep up, and the buffer is full.');
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    held += bytes;
  }
}

async function* decompress(chunks: AsyncIterable<Buffer>, encoding = ''): AsyncGenerator<Buffer> {
  const names = (encoding.toLowerCase().match(/[^\s,]+/g) ?? []).filter((name) => name !== 'identity');
  try {
    yield* names.reduceRight<AsyncIterable<Buffer>>(
      (source, name) => pipeline(Readable.from(source), decompressor(name), () => undefined),
      chunks,
    );
  } catch (error) {
    throw error instanceof NotRecordedError ? error : new NotRecordedError(`The body is not valid ${encoding}.`);
  }
}

/** Each gives what it can of a body that was cut short. */
function decompressor(name: string): Transform {
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
  if (['gzip', 'x-gzip', 'deflate'].includes(name)) return zlib.createUnzip({ finishFlush: Z_SYNC_FLUSH });
  if (name === 'br') return zlib.createBrotliDecompress({ finishFlush: BROTLI_OPERATION_FLUSH });
  if (name === 'zstd') return unzstd();
  throw new NotRecordedError(`The encoding ${name} is not known.`);
}

/** Node has zstd only from 22.15. This decoder cannot pause within a chunk, so what one chunk gives is limited. */
function unzstd(): Transform {
  let size = 0;
  const decoder = new ZstdDecoder((block) => {
    if ((size += block.length) > LIMIT) throw new NotRecordedError('The body is too large.');
    stream.push(Buffer.from(block));
  });
  const stream = new Transform({
    transform(chunk: Buffer, _encoding, done): void {
      try {
        size = 0;
        decoder.push(chunk);
        done();
      } catch (error) {
        done(error as Error);
      }
    },
  });
  return stream;
}
