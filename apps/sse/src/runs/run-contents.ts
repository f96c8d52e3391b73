/** Reads what a run's events add up to, and remembers it so that the next reader need not replay them. */
import { LRUCache } from 'lru-cache';
import {
  endingOf,
  hasCode,
  isDelta,
  keyText,
  MAY_REPORT_USAGE,
  stringifyJson,
  Transcript,
  type RunfeedError,
  type RunKey,
  type StoredEvent,
} from '#libs/events';
import { Prices } from '#libs/prices';
import type { History, RunHead } from '#libs/reader';
import { RunMeter, TimeSlice } from '#libs/store';
import { costOf, type Claim } from '../limits/body-memory.js';
import { costOfPage } from '../limits/read-memory.js';

const CACHE_BYTES = 64 * 1024 * 1024;
/** Bounds how long the text of a deleted run stays in memory, in milliseconds. */
const CACHE_TTL = 10 * 60_000;
/** Roughly what the cache itself spends on an entry. */
const ENTRY_BYTES = 512;
/** What a transcript spends on a message, a part or a span, and on joining a piece of text to one. */
const ITEM_COST = 768;
const PIECE_COST = 160;
/** A text is kept, joined and written twice. */
const TEXT_COST = 6;
/** The events whose data a transcript keeps. */
const KEPT_WHOLE = /^(tool|input|run)\./;

export class RunContents {
  /** A run that is too large is remembered too, so that it is refused at once. */
  private readonly known = new LRUCache<string, Buffer | RunfeedError>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (json, cacheKey) => (Buffer.isBuffer(json) ? json.length : 0) + 2 * cacheKey.length + ENTRY_BYTES,
    ttl: CACHE_TTL,
    ttlAutopurge: true,
  });

  constructor(
    private readonly history: Pick<History, 'pages'>,
    private readonly prices = new Prices(),
  ) {}

  /**
   * A JSON object with `text`, `reasoning`, `messages`, `tools`, `usage`, `cost_usd` and `ending`. These depend on the
   * events alone: labels, and whether the run is deleted, are in its head, which the caller reads every time.
   */
  async json(key: RunKey, { state }: RunHead, claim: Claim): Promise<Buffer> {
    // The time of creation tells a run from an earlier one of the same id.
    const run = `${state.created_at} ${keyText(key)}`;
    const cacheKey = `${state.sequence} ${run}`;
    const known = this.known.get(cacheKey) ?? this.known.get(run);
    if (Buffer.isBuffer(known)) {
      claim.growTo(known.length);
      return known;
    }
    if (known) throw known;
    try {
      const json = await bytesOf(piecesOf(await this.replay(key, state, claim)));
      if (state.status !== 'running') this.known.set(cacheKey, json);
      return json;
    } catch (error) {
      // More events cannot make it fit.
      if (hasCode(error, 'request_too_large')) this.known.set(run, error as RunfeedError);
      throw error;
    }
  }

  private async replay(key: RunKey, { sequence, created_at }: RunHead['state'], claim: Claim): Promise<Contents> {
    const transcript = new Transcript();
    const meter = new RunMeter(Date.parse(created_at));
    let ending: unknown = null;
    let kept = 0;
    for await (const { events } of this.history.pages(key, 0, sequence)) {
      claim.growTo(costOfPage(events));
      const slice = new TimeSlice();
      for (const event of events) {
        const keptWhole = KEPT_WHOLE.test(event.type) && !isDelta(event.type);
        if (keptWhole) claim.growTo((kept += costOf(event.parts.tail)));
        if (transcript.add(event) || (isDelta(event.type) && event.type.startsWith('tool.'))) kept += costOfText(event);
        if (MAY_REPORT_USAGE.test(event.type)) meter.fold.add(event.envelope);
        if (endingOf(event.type)) ending = event.envelope.data;
        if (slice.isOver) await slice.next();
      }
      claim.growTo(kept + transcript.size * ITEM_COST);
    }
    return { transcript, cost_usd: this.prices.ofRun(meter.finish()), ending };
  }
}

interface Contents {
  transcript: Transcript;
  cost_usd: number | null;
  ending: unknown;
}

function costOfText({ dataText = '' }: StoredEvent): number {
  return PIECE_COST + TEXT_COST * dataText.length;
}

function* piecesOf({ transcript, cost_usd, ending }: Contents): Generator<string> {
  yield `{"text":${stringifyJson(transcript.joined('text'))}`;
  yield `,"reasoning":${stringifyJson(transcript.joined('reasoning'))}`;
  for (const name of ['messages', 'tools'] as const) {
    yield `,"${name}":[`;
    for (const [at, item] of transcript[name].entries()) yield (at === 0 ? '' : ',') + stringifyJson(item);
    yield ']';
  }
  yield `,${stringifyJson({ usage: transcript.usage, cost_usd, ending }).slice(1)}`;
}

/** Leaves the heap a piece at a time, and gives others their turns. */
async function bytesOf(pieces: Iterable<string>): Promise<Buffer> {
  const buffers: Buffer[] = [];
  const slice = new TimeSlice();
  for (const piece of pieces) {
    buffers.push(Buffer.from(piece));
    if (slice.isOver) await slice.next();
  }
  // Not `Buffer.concat`: a small result would be a slice of Node's pool, all of which the cache would then keep.
  const bytes = Buffer.allocUnsafeSlow(buffers.reduce((sum, { length }) => sum + length, 0));
  buffers.reduce((at, buffer) => at + buffer.copy(bytes, at), 0);
  return bytes;
}
