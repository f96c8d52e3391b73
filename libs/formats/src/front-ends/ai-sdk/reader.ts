// This module reads the chunks of a UI message stream as native events.
import type { JsonObject } from '#libs/events';
import type { Decoded, Incoming, Meaning, Reader } from '../../core/format.js';
import { customMeaning } from '../../core/framing.js';
import { OpenParts } from '../../core/open-parts.js';
import { asText, given, without } from '../../core/values.js';
import { DATA, isDataPart, table } from './table.js';

/** What the chunks that can start or end a run mean when they do not. */
const INSIDE_RUN = new Map([
  ['start', 'ai-sdk.start'],
  ['finish', 'ai-sdk.finish'],
  ['abort', 'ai-sdk.abort'],
  ['error', 'error.reported'],
]);
const ENDINGS = new Set(['finish', 'abort', 'error']);
const BEGINS = /^(start|start-step|text-start|reasoning-start)$/;
const ENDS = /^(finish-step|text-end|reasoning-end)$/;

/** What a chunk means. It starts or ends the run only if `native` says so. */
export function meaningOf(chunk: JsonObject, openParts: OpenParts, native?: string): Meaning {
  const type = asText(chunk.type);
  if (isDataPart(type)) return customMeaning(type.slice(DATA.length), chunk.data);
  const isPreliminary = type === 'tool-output-available' && chunk.preliminary === true;
  native ??= isPreliminary ? 'progress' : INSIDE_RUN.get(type);
  return openParts.complete(table.read(type, without(chunk, 'type'), native));
}

/** Reads a published body. It may be several streams merged into one, so only its last ending is the run's. */
export class AiSdkReader implements Reader {
  private readonly openParts = new OpenParts();
  /** Whether it ends the run shows only in what follows. */
  private held: Incoming | undefined;
  /** The last `finish` or `abort` that other chunks followed, and how many things those have left open. */
  private passed: { ending: Incoming; open: number } | undefined;
  private lastError: unknown;
  private isAborted = false;
  private hasStarted = false;

  read(incoming: Incoming): Decoded[] {
    const { type } = incoming;
    const earlier = this.held ? [this.decode(this.held)] : [];
    if (this.held && this.held.type !== 'error') this.passed = { ending: this.held, open: 0 };
    this.held = ENDINGS.has(type) ? incoming : undefined;
    if (type === 'start' || type === 'abort') this.isAborted = type === 'abort';
    if (this.held) return earlier;
    if (this.passed) this.passed.open += Number(BEGINS.test(type)) - Number(ENDS.test(type));
    const startsRun = type === 'start' && !this.hasStarted;
    this.hasStarted ||= startsRun;
    return [...earlier, this.decode(incoming, startsRun ? 'run.started' : undefined)];
  }

  end(): Decoded[] {
    const { held } = this;
    if (!held) return [];
    this.held = this.passed = undefined;
    return [this.decode(held, this.endingType(held))];
  }

  impliedEnding(): { type: string; meaning: Meaning } | undefined {
    if (!this.passed || this.passed.open > 0) return undefined;
    const { ending } = this.passed;
    return { type: ending.type, meaning: this.decode(ending, this.endingType(ending)).meaning };
  }

  private endingType({ type, record }: Incoming): string {
    if (type === 'error') return 'run.failed';
    if (this.isAborted) return 'run.cancelled';
    const { finishReason = this.lastError ? 'error' : 'stop' } = record;
    return finishReason === 'error' || (finishReason === 'other' && this.lastError) ? 'run.failed' : 'run.completed';
  }

  private decode(incoming: Incoming, native?: string): Decoded {
    const meaning = meaningOf(incoming.record, this.openParts, native);
    if (incoming.type === 'error') this.lastError = meaning.data.error;
    else if (meaning.type === 'run.failed') Object.assign(meaning.data, given({ error: this.lastError }));
    return { ...incoming, meaning };
  }
}
