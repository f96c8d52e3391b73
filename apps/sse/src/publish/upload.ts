// Reads a request's body into a Publication: whole, or piece by piece while it streams in.
import { createHash, type Hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { hasCode, LIMITS, RunfeedError, stringifyJson, type ErrorInfo } from '#libs/events';
import { atLine, RecordReader, type BodyRecord } from '#libs/formats';
import { shortHash } from '#libs/log';
import { bodyText, readBody } from '../http/body.js';
import { Undecodable } from '../http/text-decoder.js';
import { costOf, EVENT_COST, type Claim } from '../limits/body-memory.js';
import { TextReader } from './plain-text.js';
import type { Publication } from './publication.js';

const FINGERPRINT_LENGTH = 12;
const CUT_RECORD: ErrorInfo = { code: 'stream_incomplete', message: 'The body ends in the middle of a record.' };

export interface Upload {
  request: IncomingMessage;
  claim: Claim;
  publication: Publication;
  /** Whether to tell a retry from another body under the same idempotency key. */
  fingerprinted: boolean;
}

type Reader = RecordReader | TextReader;

/** Stores all of the body or nothing. */
export async function storeWhole({ request, claim, publication, fingerprinted }: Upload): Promise<void> {
  const isFreeText = publication.decoder.takesText;
  const hash = fingerprinted ? createHash('sha256') : undefined;
  const reader = readerFor(publication, (record) => {
    claim.add(EVENT_COST);
    publication.add(record);
    hash?.update(isFreeText ? String(record.value) : stringifyJson(record.value));
  });
  const reading = readBody(request, claim, { limit: LIMITS.requestBytes, isFreeText }, (text) => reader.push(text));
  publication.end(await readToEnd(reading, reader, publication));
  await publication.store(hash && fingerprintOf(hash));
}

export function fingerprintOf(hash: Hash): string {
  return hash.digest('base64url').slice(0, FINGERPRINT_LENGTH);
}

/** Reads on only when the log has taken what came before, which holds a fast sender back. */
export async function storeAsItArrives({ request, claim, publication, fingerprinted }: Upload): Promise<void> {
  const isFreeText = publication.decoder.takesText;
  let fingerprint: string | undefined;
  let finishedOne = false;
  const reader = readerFor(publication, (record) => {
    finishedOne = true;
    claim.add(EVENT_COST);
    publication.add(record);
    if (!fingerprinted || fingerprint) return;
    // A retry of plain text may begin with a shorter piece, so only its first character is sure to be the same.
    const start = isFreeText ? String(record.value).charAt(0) : stringifyJson(record.value);
    fingerprint = shortHash(start).slice(0, FINGERPRINT_LENGTH);
  });
  const read = async (): Promise<void> => {
    for await (const chunk of bodyText(request, claim, { isFreeText })) {
      reader.push(chunk);
      await publication.store(fingerprint);
      // A record that follows a finished one began in this chunk.
      if (!reader.isMidRecord) claim.release();
      else if (finishedOne) claim.release(costOf(chunk));
      finishedOne = false;
    }
  };
  try {
    try {
      publication.end(await readToEnd(read(), reader, publication));
    } catch (fault) {
      if (failsRun(fault, request, publication)) publication.end({ code: fault.code, message: fault.message });
      else publication.flush();
      throw fault;
    } finally {
      // Also after a fault, so that everything before it is stored.
      await publication.store(fingerprint);
    }
  } catch (error) {
    throw error instanceof RunfeedError ? withProgress(error, publication) : error;
  }
}

function readerFor({ decoder }: Publication, take: (record: BodyRecord) => void): Reader {
  if (decoder.takesText) return new TextReader(take);
  return new RecordReader(take, (array, frame) => decoder.isOneRecord(array, frame));
}

/** A body that ends its run may break off at any byte. That is no bad request: it gives the fault that fails the run. */
async function readToEnd(
  reading: Promise<void>,
  reader: Reader,
  publication: Publication,
): Promise<ErrorInfo | undefined> {
  const mayBreakOff = (): boolean =>
    publication.options.endsRun && (publication.decoder.isModelStream || publication.accepted > 0);
  try {
    await reading;
  } catch (error) {
    if (!(error instanceof Undecodable)) throw error;
    if (error.isCut && mayBreakOff()) return CUT_RECORD;
    throw atLine(error, reader.currentLine);
  }
  try {
    reader.end();
    return undefined;
  } catch (error) {
    if (!hasCode(error, 'invalid_json') || !mayBreakOff()) throw error;
    // The last line may be no record at all, but a proxy's error page. The parser's message quotes it.
    return { ...CUT_RECORD, message: `${CUT_RECORD.message} ${error.message}` };
  }
}

/** With `end=true`, a run that the body has written to is not left hanging, unless the sender can still go on. */
function failsRun(fault: unknown, request: IncomingMessage, publication: Publication): fault is RunfeedError {
  if (!publication.options.endsRun || publication.isEmpty) return false;
  if (!(fault instanceof RunfeedError) || fault.temporary) return false;
  const wasDisconnected = request.destroyed && !request.complete;
  const wasCutShort = wasDisconnected || fault.code === 'token_expired';
  return !(wasCutShort && publication.options.retry);
}

function withProgress(error: RunfeedError, { accepted, outcome }: Publication): RunfeedError {
  const progress =
    accepted > 0 ? ` Events stored before this: ${accepted}, up to sequence ${outcome.last_sequence}.` : '';
  return new RunfeedError(error.code, error.message + progress, { ...outcome, ...error.details, accepted });
}
