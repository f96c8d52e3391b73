/** Reads the body of `POST /v1/runs/{id}/events`: whole, as one batch, or as a batch for each piece that arrives. */
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import {
  hasCode,
  idOf,
  LIMITS,
  RunfeedError,
  stringifyJson,
  type ErrorInfo,
  type RunKey,
  type RunStatus,
} from '#libs/events';
import { atLine, RecordReader, type BodyRecord } from '#libs/formats';
import { shortHash } from '#libs/log';
import type { Credential } from '../credentials/credential.js';
import { expiryError, onExpiry } from '../credentials/expiry.js';
import { bodyText, readBody } from '../http/body.js';
import { headerOf, parseInteger } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Undecodable } from '../http/text-decoder.js';
import { Claim, costOf, EVENT_COST } from '../limits/body-memory.js';
import { RequestLimits } from '../limits/request-limits.js';
import { BatchStore, FINGERPRINT_LENGTH, fingerprintOf, newOutcome, type Batch, type Stored } from './batch.js';
import { bodyOptionsOf, BodyRecords, conclude } from './body-records.js';
import type { PublishOutcome } from './publish.dto.js';

const STREAMED_TYPE = /ndjson|jsonl|json-?lines|event-stream/i;
const CUT_RECORD: ErrorInfo = { code: 'stream_incomplete', message: 'The body ends in the middle of a record.' };

@Injectable()
export class Publisher {
  constructor(
    private readonly batches: BatchStore,
    private readonly limits: RequestLimits,
  ) {}

  async publish(key: RunKey, credential: Credential, request: IncomingMessage): Promise<PublishOutcome> {
    const hasKey = headerOf(request, 'idempotency-key') !== undefined;
    const offset = parseInteger('Runfeed-Offset', headerOf(request, 'runfeed-offset'));
    if (offset !== undefined && !hasKey) throw invalidRequest('Runfeed-Offset needs an Idempotency-Key.');
    const records = new BodyRecords(idOf(key), bodyOptionsOf(request), offset);
    const upload = new Upload(new Claim(credential.tenant), request, records, (batch, outcome) =>
      this.batches.store(key, credential, batch, outcome),
    );
    // With an offset, one key covers many different bodies.
    const fingerprinted = hasKey && offset === undefined;
    const streamed = isStreamed(request);
    if (streamed) this.limits.open(credential);
    const stopTimer = streamed ? onExpiry(credential, () => upload.claim.refuse(expiryError(credential))) : undefined;
    try {
      await (streamed ? upload.storeAsItArrives(fingerprinted) : upload.storeWhole(fingerprinted));
    } finally {
      stopTimer?.();
      upload.claim.release();
      if (streamed) this.limits.close(credential);
    }
    // A model's records may give no event yet, and so may an empty text.
    if (upload.isEmpty && !records.decoder.hasReadStream)
      throw new RunfeedError('invalid_event', 'The body holds no event. Send at least {"type":"…"}.');
    return upload.conclude();
  }
}

class Upload {
  private readonly outcome = newOutcome();
  /** Events of this request that are safely in the log. */
  private accepted = 0;
  private ending: RunStatus | undefined;

  constructor(
    readonly claim: Claim,
    private readonly request: IncomingMessage,
    private readonly records: BodyRecords,
    private readonly storeBatch: (batch: Batch, outcome: PublishOutcome) => Promise<Stored>,
  ) {}

  get isEmpty(): boolean {
    return this.records.isEmpty && this.accepted + this.outcome.ignored === 0;
  }

  conclude(): PublishOutcome {
    return conclude(this.outcome, this.records.decoder, this.records.options.endsRun, this.ending);
  }

  async storeWhole(fingerprinted: boolean): Promise<void> {
    const isFreeText = this.records.decoder.takesText;
    const hash = fingerprinted ? createHash('sha256') : undefined;
    const reader = this.reader((value) => hash?.update(isFreeText ? String(value) : stringifyJson(value)));
    const options = { limit: LIMITS.requestBytes, isFreeText };
    const reading = readBody(this.request, this.claim, options, (text) => reader.push(text));
    this.records.end(await this.readToEnd(reading, reader));
    await this.store(hash && fingerprintOf([], hash));
  }

  /** Reads on only when the log has taken what came before, which holds a fast sender back. */
  async storeAsItArrives(fingerprinted: boolean): Promise<void> {
    const { claim, records } = this;
    const isFreeText = records.decoder.takesText;
    let fingerprint: string | undefined;
    let finishedOne = false;
    const reader = this.reader((value) => {
      finishedOne = true;
      if (!fingerprinted || fingerprint) return;
      // A retry of plain text may begin with a shorter piece, so only its first character is sure to be the same.
      fingerprint = shortHash(isFreeText ? String(value).charAt(0) : stringifyJson(value)).slice(0, FINGERPRINT_LENGTH);
    });
    const read = async (): Promise<void> => {
      for await (const chunk of bodyText(this.request, claim, { isFreeText })) {
        reader.push(chunk);
        await this.store(fingerprint);
        // A record that follows a finished one began in this chunk.
        if (!reader.isMidRecord) claim.release();
        else if (finishedOne) claim.release(costOf(chunk));
        finishedOne = false;
      }
    };
    try {
      try {
        records.end(await this.readToEnd(read(), reader));
      } catch (fault) {
        if (this.failsRun(fault)) records.end({ code: fault.code, message: fault.message });
        else records.flush();
        throw fault;
      } finally {
        // Also after a fault, so that everything before it is stored.
        await this.store(fingerprint);
      }
    } catch (error) {
      throw error instanceof RunfeedError ? this.withProgress(error) : error;
    }
  }

  private async store(fingerprint: string | undefined): Promise<void> {
    const batch = this.records.takeBatch(fingerprint);
    const count = batch.events.length;
    if (this.ending) return void (this.outcome.ignored += count);
    const { ignored, ending } = await this.storeBatch(batch, this.outcome);
    this.ending = ending;
    this.accepted += count - ignored;
    this.records.offset += (batch.idempotency?.measure?.size ?? count) - ignored;
  }

  private reader(onValue: (value: unknown) => void): RecordReader | TextReader {
    const { decoder } = this.records;
    const take = (record: BodyRecord): void => {
      this.claim.add(EVENT_COST);
      this.records.add(record);
      onValue(record.value);
    };
    if (decoder.takesText) return new TextReader(take);
    return new RecordReader(take, (array, frame) => decoder.isOneRecord(array, frame));
  }

  /** A body that ends its run may break off at any byte. That is no bad request: it gives the fault that fails the run. */
  private async readToEnd(reading: Promise<void>, reader: RecordReader | TextReader): Promise<ErrorInfo | undefined> {
    const { options, decoder } = this.records;
    const mayBreakOff = (): boolean => options.endsRun && (decoder.isModelStream || this.accepted > 0);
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
  private failsRun(fault: unknown): fault is RunfeedError {
    const { endsRun, key: idempotencyKey } = this.records.options;
    if (!endsRun || this.isEmpty || !(fault instanceof RunfeedError) || fault.temporary) return false;
    const wasCutShort = (this.request.destroyed && !this.request.complete) || fault.status === 401;
    return !(wasCutShort && idempotencyKey !== undefined);
  }

  private withProgress(error: RunfeedError): RunfeedError {
    const { accepted } = this;
    const outcome = this.conclude();
    const progress =
      accepted > 0 ? ` Events stored before this: ${accepted}, up to sequence ${outcome.last_sequence}.` : '';
    return new RunfeedError(error.code, error.message + progress, { ...outcome, ...error.details, accepted });
  }
}

/** Hands over each piece of text as it arrives. It stands in for a RecordReader. */
class TextReader {
  readonly isMidRecord = false;
  currentLine = 1;

  constructor(private readonly take: (record: BodyRecord) => void) {}

  push(piece: string): void {
    if (piece === '') return;
    this.take({ value: piece, line: this.currentLine });
    this.currentLine += piece.split('\n').length - 1;
  }

  end(): void {}
}

/** Under a content type that says nothing, such as curl's default, a body of unknown length is taken for a stream. */
function isStreamed({ headers }: IncomingMessage): boolean {
  const type = headers['content-type'] ?? '';
  return STREAMED_TYPE.test(type) || (!/json/i.test(type) && headers['content-length'] === undefined);
}
