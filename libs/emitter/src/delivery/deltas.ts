// This module keeps neighbouring deltas as just their texts and times, and encodes them when they are sent.
import { draftOfDelta, draftToJson, type Draft } from '#libs/events';

export type DeltaType = 'text.delta' | 'reasoning.delta';

/** Deltas that differ only in text and time. */
export class Deltas {
  private readonly texts: string[] = [];
  /** Unix milliseconds for the first, then the step to each next one. */
  private readonly times: number[] = [];
  private lastTime = 0;

  constructor(
    readonly type: DeltaType,
    /** As JSON. */
    private readonly context: string | undefined,
  ) {}

  /** A clock that was set back begins a new group, so that no step is negative. */
  accepts(type: DeltaType, context: string | undefined, time: number): boolean {
    return type === this.type && context === this.context && time >= this.lastTime;
  }

  add(text: string, time: number): void {
    this.texts.push(text);
    this.times.push(time - this.lastTime);
    this.lastTime = time;
  }

  /** The short form of `POST /v1/events`. */
  toJson(): string {
    const context = this.context === undefined ? '' : `"context":${this.context},`;
    return `{"type":"${this.type}",${context}"texts":${JSON.stringify(this.texts)},"times":[${this.times.join()}]}`;
  }

  /** Gives each an id. */
  toDrafts(runId: string): Draft[] {
    let time = 0;
    return this.texts.map((text, index) =>
      draftOfDelta(runId, this.type, text, (time += this.times[index]!), this.context),
    );
  }
}

export type BatchItem = Draft | Deltas;

export function itemToJson(item: BatchItem): string {
  return item instanceof Deltas ? item.toJson() : draftToJson(item);
}

export function draftsOf(runId: string, items: readonly BatchItem[]): Draft[] {
  const drafts: Draft[] = [];
  for (const item of items) {
    if (item instanceof Deltas) for (const draft of item.toDrafts(runId)) drafts.push(draft);
    else drafts.push(item);
  }
  return drafts;
}
