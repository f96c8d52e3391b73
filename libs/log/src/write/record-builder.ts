// This module is the third step of a write. It drops repeated events, gives the rest their sequences and advances the
// run's state, which makes the record that commit.ts stores.
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import {
  admit,
  advance,
  advanceByDeltas,
  attemptEnded,
  checkAttempt,
  checkLabelsKept,
  compileSelection,
  countEvents,
  countOf,
  draftsOf,
  idOf,
  isDelta,
  isFenced,
  mergeOptions,
  newRunState,
  packDrafts,
  PackedDeltas,
  runDeleted,
  runEnded,
  runExists,
  takeOver,
  tombstoneOf,
  type DraftOrPack,
  type RunKey,
  type RunState,
} from '#libs/events';
import type { AppendRequest, AppendResult, Idempotency, RunSnapshot } from './append-request.js';
import type { RunTail } from '../read/log-reader.js';
import { FULL_BECAUSE, logFull } from '../nats/refusals.js';
import { FORMAT_VERSION, type Receipt, type RecordHeader } from '../storage/record.js';
import { encodeBody } from '../storage/record-body.js';
import { identityOf, type DeduplicationIndex } from './deduplication.js';
import { isRetry, nextReceipt, notYetTaken } from './receipts.js';
import { isStart, reportsRefusedStart } from './starts.js';

/** Receipts carried forward in every record, so that a writer's last one outlives trimming. */
const RECENT_RECEIPTS = 8;
/** A type that JSON writes as it is, in ASCII. */
const PLAIN_TYPE = /^[\w.-]+$/;

let writePrefix: string | undefined;
let writes = 0;

/** Short, since every record has one: 48 random bits for the process, and a count. */
function newWriteId(): string {
  return (writePrefix ??= randomBytes(6).toString('base64url')) + (writes++).toString(36);
}

/** Works out the next record of a run from requests, one at a time. It does no I/O. */
export class RecordBuilder {
  readonly receipts = new Map<string, Receipt>();
  readonly identities = new Map<string, number>();
  /** False while every request was a repeat, declined or refused. */
  changed = false;
  /** Whether the run or an attempt ended, a question changed or a message came, which its agent should hear of at once. */
  notifiesAgent = false;
  private readonly items: DraftOrPack[] = [];
  private state: RunState | undefined;
  private newKeys = 0;
  private isRedacted = false;
  /** The type of all events so far; null once they differ, or one has a source. */
  private soleType: string | null | undefined;

  constructor(
    private readonly key: RunKey,
    private readonly tail: RunTail,
    private readonly seen: DeduplicationIndex,
    /** By the broker's clock. */
    private readonly now: number,
    /** Whether only the stream's reserve is left, which is for deletions and cancels. */
    private readonly isFull: boolean,
  ) {
    this.state = tail.head?.header.state;
  }

  /** Throws, and leaves the record as it was, if the request is refused. */
  add(request: AppendRequest): AppendResult {
    const result: AppendResult = { first: null, last: null, ignored: 0, state: this.state };
    if (request.guard && !request.guard(this.snapshot())) return result;
    if (this.state?.deleted) throw runDeleted(idOf(this.key));
    if (request.delete) return { ...result, state: this.replaceWithTombstone() };

    const keyHash = request.idempotency && this.seen.hashOf(request.idempotency.key);
    const receipt = keyHash === undefined ? undefined : this.findReceipt(keyHash);
    if (request.takeover && receipt) return this.repeatTakeover(receipt);
    const events = request.idempotency
      ? this.notYetTaken(request.events, request.idempotency, receipt, result)
      : this.notYetStored(request.events, result);
    const sent = countEvents(request.events);
    const fresh = countEvents(events);
    if (fresh === 0 && sent > 0) return result;
    const attempt = request.attempt ?? this.attemptOfKey(receipt);
    checkAttempt(idOf(this.key), this.state, attempt);
    request.unlessRepeated?.(this.snapshot(), events);

    const state = { ...(this.state ?? newRunState(this.now)) };
    if (state.status !== 'running') {
      // The retry of a request that ended the run must get the answer that the first attempt got.
      if (result.last !== state.sequence) throw runEnded(idOf(this.key), state);
      return { ...result, ignored: fresh, ending: state.status };
    }
    if (this.isFull && !(this.state && isCancel(request))) throw logFull(FULL_BECAUSE.stream);
    if (!receipt && reportsRefusedStart(request)) throw runExists(idOf(this.key), 'other labels');
    if (request.defaults) state.options = { ...request.defaults, ...state.options };
    if (request.options && !isRetry(request.idempotency, receipt)) {
      if (isStart(request)) checkLabelsKept(idOf(this.key), state, request.options);
      state.options = mergeOptions(state.options, request.options);
    }
    const taken = request.takeover ? takeOver(idOf(this.key), state, request.takeover, this.now) : events;
    this.take(taken, state, result, { attempt, byIdentity: keyHash === undefined });
    const [before, after] = [this.state?.attempt, state.attempt];
    this.notifiesAgent ||= after?.stop !== before?.stop || (after?.number ?? 1) !== (before?.number ?? 1);

    // A takeover that only fenced is tried again under its key.
    if (request.idempotency && keyHash !== undefined && !(request.takeover && result.last === null)) {
      this.receipts.set(keyHash, nextReceipt(keyHash, receipt, request.idempotency, sent, result));
      if (!receipt) this.newKeys++;
    }
    this.changed = true;
    this.isRedacted ||= request.redacted === true;
    result.state = this.state = state;
    return result;
  }

  header(overHttp: boolean): RecordHeader {
    const before = this.tail.head?.header;
    const header: RecordHeader = {
      deltas: this.deltaType(),
      v: FORMAT_VERSION,
      write: newWriteId(),
      count: countEvents(this.items),
      state: this.state ?? newRunState(this.now),
    };
    if (this.isRedacted) header.redacted = 1;
    if (overHttp || before?.http) header.http = 1;
    const receipts = [
      ...(before?.receipts ?? []).filter(([keyHash]) => !this.receipts.has(keyHash)),
      ...this.receipts.values(),
    ];
    if (receipts.length === 0 || header.state.deleted) return header;
    header.receipts = receipts.slice(-Math.max(RECENT_RECEIPTS, this.receipts.size));
    header.keys = (before?.keys ?? 0) + this.newKeys;
    return header;
  }

  body(mayPack: boolean): string {
    // Older emitters cannot read packs. They read the records that notify them, and search from a question to its answer.
    const isReadByAgent = this.notifiesAgent || this.state?.questions?.some(([, closing]) => closing === 0);
    return encodeBody(mayPack && !isReadByAgent ? packDrafts(this.items) : draftsOf(idOf(this.key), this.items));
  }

  private deltaType(): string | undefined {
    const { soleType: type, state } = this;
    const before = this.tail.head?.header.state;
    if (!type || !before || !state || state.deleted || !isDelta(type) || !PLAIN_TYPE.test(type)) return undefined;
    const sameOptions = state.options === before.options || isDeepStrictEqual(state.options, before.options);
    return sameOptions ? type : undefined;
  }

  /** The tombstone outlives the purge, so it must not carry the events of the requests before it. */
  private replaceWithTombstone(): RunState {
    this.items.length = 0;
    this.changed = this.notifiesAgent = true;
    return (this.state = tombstoneOf(this.state ?? newRunState(this.now)));
  }

  /** A first attempt that began without a takeover names no attempt. It is known by the key that stored its start. */
  private attemptOfKey(receipt: Receipt | undefined): number | undefined {
    return receipt && receipt[2] === this.state?.attempt?.started ? 1 : undefined;
  }

  private repeatTakeover([, , first, last]: Receipt): AppendResult {
    const state = this.state!;
    if (state.status !== 'running') throw runEnded(idOf(this.key), state);
    if (state.attempt?.began !== last || state.attempt.stop) throw attemptEnded(idOf(this.key), state);
    return { first, last, ignored: 0, state };
  }

  private snapshot(): RunSnapshot | undefined {
    const { head, position } = this.tail;
    const time = this.changed || !head ? this.now : head.time;
    return this.state && { state: this.state, time, position };
  }

  private take(
    events: readonly DraftOrPack[],
    state: RunState,
    result: AppendResult,
    { attempt, byIdentity }: { attempt?: number; byIdentity: boolean },
  ): void {
    const selected = compileSelection(state.options?.events, state.attempt?.progress !== undefined);
    for (const given of events) {
      const count = countOf(given);
      if (state.status !== 'running' || count === 0 || isFenced(state, attempt)) {
        result.ignored += count;
        continue;
      }
      if (selected && given.inbox === undefined && !selected(given)) continue;
      const event = given instanceof PackedDeltas ? given : admit(state, given, attempt, this.now);
      if (!event) continue;
      if (event instanceof PackedDeltas) advanceByDeltas(state, event.type, count);
      else advance(state, event, this.now);
      if (byIdentity && !(given instanceof PackedDeltas) && given.ownId)
        this.identities.set(identityOf(given.text), state.sequence);
      this.items.push(event);
      const isSameType = this.soleType === undefined || this.soleType === event.type;
      this.soleType = isSameType && event.sourceType === undefined ? event.type : null;
      result.first ??= state.sequence - count + 1;
      result.last = state.sequence;
      if (state.status !== 'running') result.ending = state.status;
      this.notifiesAgent ||= result.ending !== undefined || event.requestId !== undefined || event.inbox === 'message';
    }
  }

  private findReceipt(keyHash: string): Receipt | undefined {
    return (
      this.receipts.get(keyHash) ??
      this.tail.head?.header.receipts?.find(([candidate]) => candidate === keyHash) ??
      this.seen.receipts.entries.get(keyHash)
    );
  }

  private notYetTaken(
    events: readonly DraftOrPack[],
    sent: Idempotency,
    receipt: Receipt | undefined,
    result: AppendResult,
  ): readonly DraftOrPack[] {
    if (!receipt) return events;
    const [, taken, first, last] = receipt;
    result.first = first || null;
    result.last = last || null;
    if (taken > sent.offset) sent.onRepeat?.(taken);
    return notYetTaken(events, sent, receipt);
  }

  private notYetStored(events: readonly DraftOrPack[], result: AppendResult): readonly DraftOrPack[] {
    if (!events.some((event) => event.ownId)) return events;
    const inThisRequest = new Set<string>();
    return draftsOf(idOf(this.key), events).filter((event) => {
      if (!event.ownId) return true;
      const identity = identityOf(event.text);
      const sequence = this.identities.get(identity) ?? this.seen.identities.entries.get(identity);
      if (sequence === undefined) {
        const isRepeat = inThisRequest.has(identity);
        inThisRequest.add(identity);
        return !isRepeat;
      }
      result.first = Math.min(result.first ?? sequence, sequence);
      result.last = Math.max(result.last ?? sequence, sequence);
      return false;
    });
  }
}

function isCancel({ events }: AppendRequest): boolean {
  return events.length === 1 && events[0]!.type === 'run.cancelled';
}
