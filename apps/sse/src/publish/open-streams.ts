/** Keeps each piped stream's translator between batches, on the instance that read its first item. */
import { getHeapStatistics } from 'node:v8';
import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { LIMITS, numberOf, parseJson, stringifyJson } from '#libs/events';
import type { ErrorInfo, EventInput, Warning } from '#libs/events';
import { RunLog } from '#libs/log';
import type { StreamOutcome } from './publish.dto.js';
import { PipedStream } from './piped-stream.js';

/** The heap that a translator takes before its first record. */
const STREAM_COST = 4096;
const ROOM = Math.floor(getHeapStatistics().heap_size_limit / 8);
/** No stream counts for more, or a long one would be dropped each time that it has been replayed. */
const MAX_COST = Math.floor(ROOM / 8);
const FORGOTTEN_AFTER = 10 * 60_000;
/** A translator may put a record, or JSON that it parsed from one, deeper in its event. */
const MAX_NESTING = 2 * LIMITS.nesting;

/** One item of a stream. That without a record is its end. */
export interface Step {
  index: number;
  format?: string;
  record?: unknown;
  fault?: ErrorInfo;
  /** Its events are stored already. */
  isReplay?: boolean;
}

export interface Translation {
  events: EventInput[];
  /** These two come with the stream's end. */
  outcome?: StreamOutcome;
  warnings?: Warning[];
}

interface OpenStream {
  /** Until the stream ends. */
  translator: PipedStream | undefined;
  nextIndex: number;
  /** The JSON of what the latest batch gave, by index, for its retry. */
  latest: Map<number, string>;
  /** As if the translator kept every record, at two bytes a character. */
  cost: number;
  release(): void;
}

const REPLAYED = '{"events":[]}';

/** Losing a stream loses nothing: its emitter is asked for its records again. */
@Injectable()
export class OpenStreams {
  private readonly held = new LRUCache<string, OpenStream>({
    maxSize: ROOM,
    ttl: FORGOTTEN_AFTER,
    ttlAutopurge: true,
    dispose: (open) => open.release(),
  });

  constructor(private readonly log: RunLog) {}

  /** Works on any instance. Gives a translation for each step, up to the first that the stream is not at. */
  async translate(name: string, steps: Step[]): Promise<Translation[]> {
    const isHere = steps[0]?.index === 0 || this.held.has(name);
    const answer = isHere ? this.translateHere(name, steps) : await this.log.holders.ask(name, stringifyJson(steps));
    return answer === undefined ? [] : (parseJson(answer, MAX_NESTING) as Translation[]);
  }

  private translateHere(name: string, steps: Step[]): string {
    const translations: string[] = [];
    const latest = new Map<number, string>();
    let open = this.held.get(name);
    for (const step of steps) {
      if (step.index === 0) open = this.open(name, step.format);
      const translation = open && advance(open, step);
      if (!translation) break;
      translations.push(step.isReplay ? REPLAYED : translation);
      if (!step.isReplay) latest.set(step.index, translation);
    }
    if (!open) return '[]';
    if (latest.size > 0) open.latest = latest;
    // The cache weighs only a value that is new to it, and must not release the one that this replaces.
    this.held.set(name, { ...open }, { size: Math.min(open.cost, MAX_COST), noDisposeOnSet: true });
    return `[${translations.join(',')}]`;
  }

  private open(name: string, format: string | undefined): OpenStream {
    this.held.delete(name);
    const answer = (question: string): string => this.answer(name, question);
    const release = this.log.holders.hold(name, answer, () => this.held.delete(name));
    const translator = new PipedStream(format, name.slice(0, 12));
    const open = { translator, nextIndex: 0, latest: new Map(), cost: STREAM_COST, release };
    this.held.set(name, open, { size: STREAM_COST });
    return open;
  }

  private answer(name: string, question: string): string {
    try {
      const steps = parseJson(question, MAX_NESTING) as Step[];
      for (const step of steps) step.index = numberOf(step.index)!;
      return this.translateHere(name, steps);
    } catch {
      // The instance that asked takes the stream over, and reports the fault to the emitter if it recurs.
      this.held.delete(name);
      return '[]';
    }
  }
}

function advance(open: OpenStream, { index, record, fault, isReplay }: Step): string | undefined {
  if (index < open.nextIndex) return isReplay ? REPLAYED : open.latest.get(index);
  const { translator } = open;
  if (index > open.nextIndex || !translator) return undefined;
  open.nextIndex++;
  if (record === undefined) {
    open.translator = undefined;
    return stringifyJson(translator.end(fault));
  }
  open.cost += 2 * stringifyJson(record).length;
  return stringifyJson({ events: translator.push(record) });
}
