import type { IncomingMessage } from 'node:http';
import { pipeline, Readable, type Transform } from 'node:stream';
import { constants, createBrotliDecompress, createUnzip } from 'node:zlib';
import { messageOf, quote, RunfeedError } from '#libs/events';
import { costOf, type Claim } from '../limits/body-memory.js';
import { headerOf } from './query.js';
import { invalidRequest } from './respond.js';
import { BodyDecoder, Undecodable } from './text-decoder.js';

const NOTHING = Buffer.alloc(0);
const UNZIP_OPTIONS = { chunkSize: 64 * 1024, flush: constants.Z_SYNC_FLUSH };

/**
 * A request's text as it arrives, decompressed, decoded and added to `claim`.
 * Stops with `request_too_large` past `limit` bytes.
 */
export async function* bodyText(request: IncomingMessage, claim: Claim, limit = Infinity): AsyncGenerator<string> {
  if (Number(request.headers['content-length']) > limit) throw tooLarge(limit);
  const decoder = new BodyDecoder(/charset="?([\w-]+)/i.exec(request.headers['content-type'] ?? '')?.[1]);
  let size = 0;
  // A whole body is timed from the start, even if none of it comes.
  if (limit < Infinity) claim.begin();
  try {
    for await (const chunk of bodyBytes(request, claim)) {
      if ((size += chunk.length) > limit) throw tooLarge(limit);
      const text = decoder.decode(chunk, false);
      claim.add(costOf(text));
      yield text;
    }
    yield decoder.decode(NOTHING, true);
  } catch (error) {
    if (error instanceof Undecodable) yield error.decoded;
    throw error instanceof RunfeedError ? error : invalidRequest(`The body could not be read: ${messageOf(error)}.`);
  }
}

async function* bodyBytes(request: IncomingMessage, claim: Claim): AsyncGenerator<Buffer> {
  // The request must outlive a failure here, or the answer could not be sent.
  const chunks = request.iterator({ destroyOnReturn: false }) as AsyncGenerator<Buffer>;
  const next = (): Promise<IteratorResult<Buffer>> =>
    new Promise((resolve, reject) => {
      claim.interrupt = reject;
      chunks.next().then(resolve, reject);
    });
  try {
    const first = await next();
    if (first.done) return;
    const all = (async function* () {
      for (let chunk: IteratorResult<Buffer> = first; !chunk.done; chunk = await next()) yield chunk.value;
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
