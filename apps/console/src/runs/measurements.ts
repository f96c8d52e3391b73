// This module finds a run's models and time to first token, with the function that statistics use.
import type { RunEvent } from '#libs/client';
import { figuresOf } from '#libs/events';

const TOKEN = /^(text|reasoning)\.delta$/;
const MAY_CHANGE_FIGURES = /^(run|turn|llm|message|text|reasoning)\./;

export class Measurements {
  private figures = figuresOf([], String);
  /** The events that can change the two figures. Leaving out the others keeps a long run cheap to follow. */
  private readonly kept: RunEvent[] = [];
  private read = 0;
  private hasToken = false;

  /** Reads the events that were added since the last call. */
  update(events: readonly RunEvent[]): { models: string[]; timeToFirstToken: number | null } {
    const before = this.kept.length;
    for (; this.read < events.length; this.read++) {
      const event = events[this.read]!;
      const isToken = TOKEN.test(event.type);
      if (isToken && this.hasToken) continue;
      if (this.read === 0 || MAY_CHANGE_FIGURES.test(event.type)) this.kept.push(event);
      if (isToken) this.hasToken = figuresOf([event], String).time_to_first_token_ms !== null;
    }
    if (this.kept.length > before) this.figures = figuresOf(this.kept, String);
    const { models, time_to_first_token_ms } = this.figures;
    return { models: models.flatMap(({ model }) => model ?? []), timeToFirstToken: time_to_first_token_ms };
  }
}
