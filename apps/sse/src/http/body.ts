import type { IncomingMessage } from 'node:http';
import { pipeline, Readable, type Transform } from 'node:stream';
import { constants, createBrotliDecompress, createUnzip } from 'node:zlib';
import { messageOf, quote, RunfeedError } from '#libs/events';
import { headerOf } from './query.js';
import { invalidRequest } from './respond.js';
import { BodyDecoder, Undecodable } from './text-decoder.js';

const NOTHING = Buffer.alloc(0);
const UNZIP_OPTIONS = { chunkSize: 64 * 1024, flush: constants.Z_SYNC_FLUSH };

/** A request's text as it arrives, decompressed and decoded. Stops with `request_too_large` past `limit` bytes. */
export async function* bodyText(request: IncomingMessage, limit = Infinity): AsyncGenerator<string> {
  if (Number(request.headers['content-length']) > limit) throw tooLarge(limit);
  const decoder = new BodyDecoder(/charset="?([\w-]+)/i.exec(request.headers['content-type'] ?? '')?.[1]);
  let size = 0;
  try {
    for await (const chunk of bodyBytes(request)) {
      if ((size += chunk.length) > limit) throw tooLarge(limit);
      yield decoder.decode(chunk, false);
    }
    yield decoder.decode(NOTHING, true);
  } catch (error) {
    if (error instanceof Undecodable) yield error.decoded;
    throw error instanceof RunfeedError ? error : invalidRequest(`The body could not be read: ${messageOf(error)}.`);
  }
}

async function* bodyBytes(request: IncomingMessage): AsyncGenerator<Buffer> {
  // The request must outlive a failure here, or the answer could not be sent.
  const chunks = request.iterator({ destroyOnReturn: false }) as AsyncGenerator<Buffer>;
  try {
    const first = await chunks.next();
    if (first.done) return;
    const all = (async function* () {
      yield first.value;
      yield* chunks;
    })();
    const decompressor = decompressorFor(headerOf(request, 'content-encoding'), first.value);
    yield* decompressor ? (pipeline(Readable.from(all), decompressor, () => undefined) as AsyncIterable<Buffer>) : all;
  } finally {
    void chunks.return(undefined).catch(() => undefined);
  }
}

function decompressorFor(declared: string | undefined, start: Buffer): Transform | undefined {
  const encoding = declared?.toLowerCase() ?? 'identity';
  if (start[0] === 0x1f || ['gzip', 'x-gzip', 'deflate'].includes(encoding)) return createUnzip(UNZIP_OPTIONS);
  if (encoding === 'br') return createBrotliDecompress();
  if (encoding === 'identity') return undefined;
  throw new RunfeedError(
    'unsupported_encoding',
    `Content-Encoding must be gzip, deflate or br; got ${quote(declared)}.`,
  );
}

function tooLarge(limit: number): RunfeedError {
  return new RunfeedError('request_too_large', `The body is over the limit of ${limit} bytes.`, { limit });
}
