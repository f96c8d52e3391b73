/** Reads what runs say in a chat. Readers share the work, and a session is read on from its last exchange. */
import { getHeapStatistics } from 'node:v8';
import { LRUCache } from 'lru-cache';
import { tenantOf, idOf, isRead, keyText, marksAfter, stringifyJson } from '#libs/events';
import type { JsonObject, ReadMark, StoredEvent } from '#libs/events';
import type { History } from '#libs/reader';
import type { ChatRun } from '#libs/store';
import { TimeSlice } from '#libs/store';
import { readClaim } from '../limits/read-memory.js';
import { keptCost } from './answer-chunks.js';
import { Exchange, type Contribution } from './contributions.js';
import { ExchangeBounds } from './exchanges.js';

const CACHE = {
  maxSize: Math.floor(Math.min(64 * 1024 * 1024, getHeapStatistics().heap_size_limit / 16)),
  // Bounds how long the text of a deleted run stays in memory.
  ttl: 10 * 60_000,
  ttlAutopurge: true,
};
/** Roughly what a cache spends on an entry, and what an outline takes. */
const ENTRY_COST = 256;
/** Larger chunks are read only for a page that shows them. */
const CHUNK_SIZE = 4 * 1024 * 1024;

/** The events of one exchange. */
interface Range {
  run: ChatRun;
  after: number;
  through: number;
  /** The `run.resumed` of a later exchange that goes back to a checkpoint before this one's end. */
  takeover?: StoredEvent;
}

/** What paging needs to know of a contribution, and where the rest of it is. Readers share these, so never change one. */
export interface Outline extends Pick<
  Contribution,
  'id' | 'role' | 'sequence' | 'continues' | 'isBlank' | 'leastSize'
> {
  bytes: number;
  range: Range;
  /** Only on a message to the inbox, as in `MessageView`. */
  read?: boolean | null;
  /** On an answer, the sequence of the last message that the agent had read when it wrote its last part. */
  answers?: number;
}

interface RunOutline {
  through: number;
  outlines: Outline[];
  /** The last exchange, which may yet grow, begins after this sequence. */
  settled: number;
  marks: ReadMark[] | undefined;
}

/** An exchange's contributions by `keyOf`, each with its size as JSON and the memory that it takes. */
export type Contents = Map<string, Contribution & { bytes: number; cost: number }>;

export class RunMessages {
  private readonly runs = new LRUCache<string, RunOutline>({
    ...CACHE,
    sizeCalculation: ({ outlines }) => outlines.reduce((sum, { id }) => sum + ENTRY_COST + id.length, ENTRY_COST),
  });
  private readonly exchanges = new LRUCache<string, Contents>({
    ...CACHE,
    sizeCalculation: (contents) => [...contents.values()].reduce((sum, { cost }) => sum + cost, ENTRY_COST),
  });
  private readonly readingRuns = new Map<string, { through: number; outline: Promise<RunOutline> }>();
  private readonly readingExchanges = new Map<string, Promise<Contents>>();

  constructor(private readonly history: Pick<History, 'pages'>) {}

  async outlines(run: ChatRun): Promise<Outline[]> {
    const [cacheKey, through] = [cacheKeyOf(run), run.last_sequence];
    // One reader at a time reads a run, and the next goes on from what it found.
    for (let other; (other = this.readingRuns.get(cacheKey));) {
      if (other.through === through) return (await other.outline).outlines;
      await other.outline.catch(() => undefined);
    }
    const known = this.runs.get(cacheKey);
    if (known?.through === through) return known.outlines;
    const outline = this.readRun(run, known).finally(() => this.readingRuns.delete(cacheKey));
    this.readingRuns.set(cacheKey, { through, outline });
    return (await outline).outlines;
  }

  /** Without `needsChunks`, an answer's chunks may be omitted. */
  async contents(range: Range, needsChunks: boolean): Promise<Contents> {
    const known = this.exchanges.get(rangeKey(range));
    if (known && !(needsChunks && [...known.values()].some(({ omittedSize }) => omittedSize))) return known;
    const cacheKey = `${needsChunks} ${rangeKey(range)}`;
    const reading =
      this.readingExchanges.get(cacheKey) ??
      this.readExchange(range, needsChunks ? Infinity : CHUNK_SIZE).finally(() =>
        this.readingExchanges.delete(cacheKey),
      );
    this.readingExchanges.set(cacheKey, reading);
    return reading;
  }

  private async readRun(run: ChatRun, known: RunOutline | undefined): Promise<RunOutline> {
    const through = run.last_sequence;
    let settled = known ? settledBefore(known, through) : 0;
    let outlines = known?.outlines.filter(({ range }) => range.through <= settled) ?? [];
    // A later exchange may read the messages of an earlier one, so the marks are the run's.
    let marks = known?.marks?.filter(([at]) => at <= settled);
    const tenant = tenantOf(run.run_id);
    const [claim, outlineClaim] = [readClaim(tenant), readClaim(tenant)];
    const bounds = new ExchangeBounds();
    let exchange = new Exchange(idOf(run.run_id), claim, CHUNK_SIZE);
    const addOutlines = (range: Range, contents: Contents): void => {
      for (const each of contents.values()) {
        const { id, role, sequence, continues, isBlank, leastSize, bytes, omittedSize = 0, lastWrote } = each;
        outlineClaim.add(ENTRY_COST + id.length);
        const read = each.isInbox ? null : undefined;
        const answers = lastWrote && marks?.findLast(([at]) => at < lastWrote)?.[1];
        outlines.push({
          id,
          role,
          sequence,
          continues,
          isBlank,
          leastSize,
          bytes: bytes + omittedSize,
          range,
          read,
          answers,
        });
      }
    };
    const endExchange = async (last: number): Promise<void> => {
      const range = { run, after: settled, through: last };
      addOutlines(range, await this.remember(range, exchange));
      claim.release();
    };
    const withdrawFromEarlier = async (takeover: StoredEvent): Promise<void> => {
      const checkpoint = Number((takeover.envelope.data as JsonObject | null)?.checkpoint_sequence ?? Infinity);
      // Checkpoints only move forward, so a second takeover withdraws no more of an exchange than the first.
      const reached = new Set(
        outlines.map(({ range }) => range).filter((each) => each.through > checkpoint && !each.takeover),
      );
      outlines = outlines.filter(({ range }) => !reached.has(range));
      for (const earlier of reached) {
        const range = { ...earlier, takeover };
        addOutlines(range, await this.contents(range, false));
      }
      outlines.sort((a, b) => a.range.after - b.range.after);
    };
    try {
      for await (const event of this.events({ run, after: settled, through })) {
        if (run.session && bounds.beginsAnother(event.type)) {
          await endExchange(event.sequence - 1);
          [settled, exchange] = [event.sequence - 1, new Exchange(idOf(run.run_id), claim, CHUNK_SIZE)];
        }
        exchange.add(event);
        if (event.type === 'inbox.read' || event.type === 'run.resumed') marks = marksAfter(marks, event.envelope);
        if (event.type === 'run.resumed') await withdrawFromEarlier(event);
      }
      await endExchange(through);
    } finally {
      claim.close();
      outlineClaim.close();
    }
    outlines = outlines.map((each) =>
      each.read === undefined ? each : { ...each, read: isRead(marks, each.sequence) },
    );
    const outline = { through, outlines, settled, marks };
    this.runs.set(cacheKeyOf(run), outline);
    return outline;
  }

  private async readExchange(range: Range, mostChunkSize: number): Promise<Contents> {
    const claim = readClaim(tenantOf(range.run.run_id));
    try {
      const exchange = new Exchange(idOf(range.run.run_id), claim, mostChunkSize);
      for await (const event of this.events(range)) exchange.add(event);
      if (range.takeover) exchange.add(range.takeover);
      return await this.remember(range, exchange);
    } finally {
      claim.close();
    }
  }

  private async remember(range: Range, exchange: Exchange): Promise<Contents> {
    const contents: Contents = new Map();
    const slice = new TimeSlice();
    for (const each of await exchange.contributions()) {
      const { chunks = [], ...rest } = each;
      let [bytes, cost] = [0, ENTRY_COST];
      for (const piece of [rest, ...chunks]) {
        const json = stringifyJson(piece);
        bytes += Buffer.byteLength(json);
        cost += keptCost(json);
        if (slice.isOver) await slice.next();
      }
      contents.set(keyOf(each), { ...each, bytes, cost });
    }
    this.exchanges.set(rangeKey(range), contents);
    return contents;
  }

  async *events({ run, after, through }: Range): AsyncGenerator<StoredEvent> {
    const slice = new TimeSlice();
    for await (const { events } of this.history.pages(run.run_id, after, through)) {
      for (const event of events) {
        yield event;
        if (slice.isOver) await slice.next();
      }
    }
  }
}

/** Tells a contribution from the others of its exchange. */
export function keyOf({ sequence, role, id }: Pick<Contribution, 'sequence' | 'role' | 'id'>): string {
  return `${sequence} ${role} ${id}`;
}

export function rangeKey({ run, after, through, takeover }: Range): string {
  return `${after} ${through} ${takeover?.sequence} ${cacheKeyOf(run)}`;
}

/** The time of creation tells a run from an earlier one of the same id. */
function cacheKeyOf({ created_at, session, run_id }: ChatRun): string {
  return `${created_at.getTime()} ${session} ${keyText(run_id)}`;
}

/** Where the last known exchange before `through` begins. A reader may have seen less of the run than the one before. */
function settledBefore({ settled, outlines }: RunOutline, through: number): number {
  return settled < through ? settled : (outlines.findLast(({ range }) => range.after < through)?.range.after ?? 0);
}
