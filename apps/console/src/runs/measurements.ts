// This module finds a run's models and time to first token, with the fold that statistics use.
import type { RunEvent } from '#libs/client';
import { MetricsFold } from '#libs/events';

const TOKEN = /^(text|reasoning)\.delta$/;
/** Leaving out the other events keeps a long run cheap to follow. */
const MAY_CHANGE_METRICS = /^(run|turn|llm|message|text|reasoning)\./;

export class Measurements {
  private readonly fold = new MetricsFold(String);
  private read = 0;

  /** Reads the events that were added since the last call. */
  update(events: readonly RunEvent[]): { models: string[]; timeToFirstToken: number | null } {
    for (; this.read < events.length; this.read++) {
      const event = events[this.read]!;
      if (this.fold.hasToken && TOKEN.test(event.type)) continue;
      if (this.read === 0 || MAY_CHANGE_METRICS.test(event.type)) this.fold.add(event);
    }
    const { models, time_to_first_token_ms } = this.fold.metrics();
    return { models: models.flatMap(({ model }) => model ?? []), timeToFirstToken: time_to_first_token_ms };
  }
}
