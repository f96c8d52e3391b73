/** Reads a publish request's options, then has upload.ts read its body into a `Publication`. */
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { checkRunOptions, type RunOptions, RunfeedError } from '#libs/events';
import { RunLog } from '#libs/log';
import type { Credential } from '../credentials/credential.js';
import { onExpiry, tokenExpired } from '../credentials/expiry.js';
import { headerOf, parseInteger, Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Claim } from '../limits/body-memory.js';
import { CredentialLimits } from '../limits/credential-limits.js';
import { decoderFor, Publication } from './publication.js';
import type { PublishOutcome } from './publish.dto.js';
import { storeAsItArrives, storeWhole } from './upload.js';

const STREAMED_TYPE = /ndjson|jsonl|json-?lines|event-stream/i;

/** Takes a request's body into the log. */
@Injectable()
export class Publisher {
  constructor(
    private readonly log: RunLog,
    private readonly limits: CredentialLimits,
  ) {}

  async publish(runId: string, credential: Credential, request: IncomingMessage): Promise<PublishOutcome> {
    const key = headerOf(request, 'idempotency-key');
    const offset = parseInteger('Runfeed-Offset', headerOf(request, 'runfeed-offset'));
    if (offset !== undefined && key === undefined) throw invalidRequest('Runfeed-Offset needs an Idempotency-Key.');
    const retry = key === undefined ? undefined : { key, offset: offset ?? 0 };
    const query = new Query(request);
    const endsRun = query.boolean('end') ?? false;
    const options = { retry, defaults: defaultsOf(request), endsRun };
    const decoder = decoderFor(query.text('format'), options);
    const publication = new Publication(this.log, runId, decoder, options);
    // With an offset, one key covers many different bodies.
    const fingerprinted = key !== undefined && offset === undefined;
    const streamed = isStreamed(request);
    if (streamed) this.limits.open(credential);
    const claim = new Claim();
    const stopTimer = streamed ? onExpiry(credential, () => claim.refuse(tokenExpired())) : undefined;
    try {
      await (streamed ? storeAsItArrives : storeWhole)({ request, claim, publication, fingerprinted });
    } finally {
      stopTimer?.();
      claim.release();
      if (streamed) this.limits.close(credential);
    }
    // A model's records may give no event yet, and so may an empty text.
    if (publication.isEmpty && !decoder.hasReadStream)
      throw new RunfeedError('invalid_event', 'The body holds no event. Send at least {"type":"…"}.');
    return publication.outcome;
  }
}

/** An agent that will send keep-alives says so with its first events, so that it cannot die in between. */
export function defaultsOf(request: IncomingMessage): RunOptions | undefined {
  const seconds = headerOf(request, 'runfeed-idle-timeout');
  return seconds === undefined ? undefined : checkRunOptions({ idle_timeout: Number(seconds) || seconds });
}

/** Under a content type that says nothing, such as curl's default, a body of unknown length is taken for a stream. */
function isStreamed({ headers }: IncomingMessage): boolean {
  const type = headers['content-type'] ?? '';
  return STREAMED_TYPE.test(type) || (!/json/i.test(type) && headers['content-length'] === undefined);
}
