/** Reads a request's body as text, within the limits on size and memory. */
import type { IncomingMessage } from 'node:http';
import { pipeline, Readable, type Transform } from 'node:stream';
import { constants, createBrotliDecompress, createUnzip } from 'node:zlib';
import { messageOf, quote, RunfeedError } from '#libs/events';
import { TimeSlice } from '#libs/store';
import type { SignedInRequest } from '../credentials/credential.js';
import { checkUnexpired } from '../credentials/expiry.js';
import { costOf, type Claim } from '../limits/body-memory.js';
import { askForBody } from './expect-continue.js';
import { headerOf } from './query.js';
import { invalidRequest } from './respond.js';
import { BodyDecoder, isPlainJson, Undecodable } from './text-decoder.js';

const NOTHING = Buffer.alloc(0);
/** Up to this size a body is gathered before it is looked at, which is far cheaper than decoding it piece by piece. */
const SMALL_BODY = 256 * 1024;
const UNZIP_OPTIONS = { chunkSize: 64 * 1024, flush: constants.Z_SYNC_FLUSH };

export interface BodyOptions {
  /** Reading stops with `request_too_large` past this many bytes. */
  limit?: number;
  /** See `BodyDecoder`. */
  isFreeText?: boolean;
}

/** Hands over all of a request's text, in one piece or more. */
export async function readBody(
  request: SignedInRequest,
  claim: Claim,
  options: BodyOptions & { limit: number },
  take: (text: string) => void,
): Promise<void> {
  const { limit } = options;
  const length = Number(request.headers['content-length']);
  if (length > limit) throw tooLarge(limit);
  askForBody(request, () => checkEncoding(request));
  // A whole body is timed from the start, even if none of it comes.
  claim.begin();
  const bytes = length <= SMALL_BODY && !request.destroyed ? await gather(request, claim, length) : undefined;
  // V8 may keep a released claim until its next full collection, and through this it would keep the whole request.
  claim.interrupt = undefined;
  checkUnexpired(request.credential);
  if (bytes && !request.headers['content-encoding'] && isPlainJson(bytes, charsetOf(request))) {
    const text = bytes.toString();
    claim.add(costOf(text));
    return take(text);
  }
  const slice = new TimeSlice();
  for await (const text of bodyText(request, claim, options, bytes && Readable.from(bytes.length > 0 ? [bytes] : []))) {
    take(text);
    // A socket hands over megabytes in one turn of the event loop.
    if (slice.isOver) await slice.next();
  }
}

/** A request's text as it arrives, decompressed, decoded and added to `claim`. It fails once the token has expired. */
export async function* bodyText(
  request: SignedInRequest,
  claim: Claim,
  { limit = Infinity, isFreeText }: BodyOptions = {},
  source: Readable = request,
): AsyncGenerator<string> {
  askForBody(request, () => checkEncoding(request));
  const decoder = new BodyDecoder(charsetOf(request), isFreeText);
  let size = 0;
  try {
    for await (const chunk of bodyBytes(source, headerOf(request, 'content-encoding'), claim)) {
      checkUnexpired(request.credential);
      if ((size += chunk.length) > limit) throw tooLarge(limit);
      const text = decoder.decode(chunk, false);
      claim.add(costOf(text));
      yield text;
    }
    checkUnexpired(request.credential);
    yield decoder.decode(NOTHING, true);
  } catch (error) {
    if (error instanceof Undecodable) yield error.decoded;
    throw error instanceof RunfeedError ? error : unreadable(error);
  }
}

function gather(request: IncomingMessage, claim: Claim, length: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    const take = (chunk: Buffer): void => {
      // Most bodies come in one piece, which need not wait for the stream's end.
      if (chunk.length === length) return resolve(chunk);
      try {
        claim.add(chunk.length);
        chunks.push(chunk);
      } catch (error) {
        refuse(error as RunfeedError);
      }
    };
    // What comes after a refusal must not be charged to a claim that was released.
    const refuse = (error: RunfeedError): void => {
      request.off('data', take);
      reject(error);
    };
    claim.interrupt = refuse;
    request.on('data', take);
    request.on('end', () => resolve(chunks.length === 0 ? NOTHING : Buffer.concat(chunks)));
    request.on('error', (error) => reject(unreadable(error)));
  });
}

async function* bodyBytes(source: Readable, encoding: string | undefined, claim: Claim): AsyncGenerator<Buffer> {
  // The request must outlive a failure here, or the answer could not be sent.
  const chunks = source.iterator({ destroyOnReturn: false }) as AsyncGenerator<Buffer>;
  const next = (): Promise<IteratorResult<Buffer>> =>
    new Promise((resolve, reject) => {
      if (claim.refusal) return reject(claim.refusal);
      claim.interrupt = reject;
      chunks.next().then(resolve, reject);
    });
  try {
    const first = await next();
    if (first.done) return;
    const all = (async function* () {
      for (let chunk: IteratorResult<Buffer> = first; !chunk.done; chunk = await next()) yield chunk.value;
    })();
    const decompressor = decompressorFor(encoding, first.value);
    yield* decompressor ? (pipeline(Readable.from(all), decompressor, () => undefined) as AsyncIterable<Buffer>) : all;
  } finally {
    void chunks.return(undefined).catch(() => undefined);
  }
}

function checkEncoding(request: IncomingMessage): void {
  decompressorFor(headerOf(request, 'content-encoding'), NOTHING)?.destroy();
}

function decompressorFor(declared: string | undefined, start: Buffer): Transform | undefined {
  const encoding = declared?.toLowerCase() ?? 'identity';
  const looksGzipped = start[0] === 0x1f && (start.length === 1 || start[1] === 0x8b);
  if (looksGzipped || ['gzip', 'x-gzip', 'deflate'].includes(encoding)) return createUnzip(UNZIP_OPTIONS);
  if (encoding === 'br') return createBrotliDecompress();
  if (encoding === 'identity') return undefined;
  throw new RunfeedError(
    'unsupported_encoding',
    `Content-Encoding must be gzip, deflate or br; got ${quote(declared)}.`,
  );
}

function charsetOf({ headers }: IncomingMessage): string | undefined {
  return /charset="?([\w-]+)/i.exec(headers['content-type'] ?? '')?.[1];
}

function unreadable(cause: unknown): RunfeedError {
  return invalidRequest(`The body could not be read: ${messageOf(cause)}.`);
}

function tooLarge(limit: number): RunfeedError {
  return new RunfeedError('request_too_large', `The body is over the limit of ${limit} bytes.`, { limit });
}
