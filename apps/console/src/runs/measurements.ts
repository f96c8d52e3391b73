// This module finds in a run's events the figures that its view lacks.
import type { RunEvent } from '#libs/client';

export class Measurements {
  readonly models = new Set<string>();
  firstTokenAt: number | undefined;
  private read = 0;

  /** Reads the events that were added since the last call. */
  update(events: readonly RunEvent[]): this {
    for (; this.read < events.length; this.read++) {
      const { type, data, timestamp } = events[this.read]!;
      const { text, model } = (data ?? {}) as Record<string, unknown>;
      if (type === 'llm.generation' && typeof model === 'string' && model) this.models.add(model);
      if (/^(text|reasoning)\.delta$/.test(type) && text) this.firstTokenAt ??= Date.parse(timestamp);
    }
    return this;
  }
}
