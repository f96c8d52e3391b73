import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { checkRunOptions, type RunOptions, LIMITS, RunfeedError, stringifyJson } from '#libs/events';
import { atLine, Decoder, RecordReader } from '#libs/formats';
import { shortHash } from '#libs/log';
import { Services } from '#libs/runtime';
import type { Credential } from '../access/credential.js';
import { bodyText, readBody } from '../http/body.js';
import { headerOf, parseInteger, Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Undecodable } from '../http/text-decoder.js';
import { Claim, costOf, EVENT_COST } from '../limits/body-memory.js';
import { CredentialLimits } from '../limits/credential-limits.js';
import { Publication, type PublishOutcome } from './publication.js';

const STREAMED_TYPE = /ndjson|jsonl|json-?lines|event-stream/i;

/** Takes a request's body into the log. */
@Injectable()
export class Publisher {
  constructor(
    private readonly services: Services,
    private readonly limits: CredentialLimits,
  ) {}

  async publish(runId: string, credential: Credential, request: IncomingMessage): Promise<PublishOutcome> {
    const key = headerOf(request, 'idempotency-key');
    const offset = parseInteger('Runfeed-Offset', headerOf(request, 'runfeed-offset'));
    if (offset !== undefined && key === undefined) throw invalidRequest('Runfeed-Offset needs an Idempotency-Key.');
    const publication = new Publication(
      this.services.log,
      runId,
      key === undefined ? undefined : { key, offset: offset ?? 0 },
      defaultsOf(request),
      new Decoder(new Query(request).text('format')),
    );
    // With an offset, one key covers many different bodies.
    const fingerprinted = key !== undefined && offset === undefined;
    const streamed = isStreamed(request);
    if (streamed) this.limits.open(credential);
    const claim = new Claim();
    try {
      await (streamed ? forward : storeWhole)(request, claim, publication, fingerprinted);
    } finally {
      claim.release();
      if (streamed) this.limits.close(credential);
    }
    if (publication.isEmpty)
      throw new RunfeedError('invalid_event', 'The body holds no event. Send at least {"type":"…"}.');
    return publication.outcome;
  }
}

/** An agent that will send keep-alives says so with its first events, so that it cannot die in between. */
function defaultsOf(request: IncomingMessage): RunOptions | undefined {
  const seconds = headerOf(request, 'runfeed-idle-timeout');
  return seconds === undefined ? undefined : checkRunOptions({ idle_timeout: Number(seconds) || seconds });
}

/** Under a content type that says nothing, such as curl's default, a body of unknown length is taken for a stream. */
function isStreamed({ headers }: IncomingMessage): boolean {
  const type = headers['content-type'] ?? '';
  return STREAMED_TYPE.test(type) || (!/json/i.test(type) && headers['content-length'] === undefined);
}

async function storeWhole(
  request: IncomingMessage,
  claim: Claim,
  publication: Publication,
  fingerprinted: boolean,
): Promise<void> {
  const hash = fingerprinted ? createHash('sha256') : undefined;
  const reader = new RecordReader((record) => {
    claim.add(EVENT_COST);
    publication.add(record);
    hash?.update(stringifyJson(record.value));
  });
  try {
    await readBody(request, claim, LIMITS.requestBytes, (text) => reader.push(text));
  } catch (error) {
    throw located(error, reader);
  }
  reader.end();
  publication.end();
  await publication.store(hash?.digest('base64url').slice(0, 12));
}

/** Reads on only when the log has taken what came before, which holds a fast sender back. */
async function forward(
  request: IncomingMessage,
  claim: Claim,
  publication: Publication,
  fingerprinted: boolean,
): Promise<void> {
  let fingerprint: string | undefined;
  let finishedOne = false;
  const reader = new RecordReader((record) => {
    finishedOne = true;
    claim.add(EVENT_COST);
    publication.add(record);
    if (fingerprinted) fingerprint ??= shortHash(stringifyJson(record.value)).slice(0, 12);
  });
  try {
    try {
      for await (const chunk of bodyText(request, claim)) {
        reader.push(chunk);
        await publication.store(fingerprint);
        // A record that follows a finished one began in this chunk.
        if (!reader.isMidRecord) claim.release();
        else if (finishedOne) claim.release(costOf(chunk));
        finishedOne = false;
      }
      reader.end();
    } finally {
      // Also after a fault, so that everything before it is stored.
      publication.end();
      await publication.store(fingerprint);
    }
  } catch (fault) {
    const error = located(fault, reader);
    if (!(error instanceof RunfeedError)) throw error;
    const { accepted, outcome } = publication;
    const progress =
      accepted > 0 ? ` Events stored before this: ${accepted}, up to sequence ${outcome.last_sequence}.` : '';
    throw new RunfeedError(error.code, error.message + progress, { ...error.details, ...outcome, accepted });
  }
}

function located(error: unknown, reader: RecordReader): unknown {
  return error instanceof Undecodable ? atLine(error, reader.currentLine) : error;
}
