/** These classes describe the answer of `GET /v1/stats`. */
import { ApiPropertyOptional } from '@nestjs/swagger';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { BOOLEAN, COUNT, nullable, NUMBER, TEXT, TIME } from '../api-docs/schemas.js';

class RunCounts {
  @Field(COUNT) total!: number;
  @Field(COUNT) running!: number;
  @Field(COUNT) completed!: number;
  @Field(COUNT) failed!: number;
  @Field(COUNT) cancelled!: number;
}

class Percentiles {
  @Field(nullable(COUNT), 'Null if no run has this metric.') p50!: number | null;
  @Field(nullable(COUNT), 'Null if no run has this metric.') p95!: number | null;
}

class Cost {
  @Field(nullable(NUMBER), 'Null if the price of any part is unknown.') cost_usd!: number | null;
  @Field(NUMBER, 'The cost of the parts whose price is known.') known_cost_usd!: number;
}

class Outcomes extends Cost {
  @Field(RunCounts) runs!: RunCounts;
  @Field(Percentiles, "From a run's first event to its ending.") duration_ms!: Percentiles;
  @Field(Percentiles, "From a run's first event to its first text or reasoning.") time_to_first_token_ms!: Percentiles;
}

class StatsBucket extends Outcomes {
  @Field(TIME) start!: string;
}

class StatsUsage {
  @Field(COUNT) input_tokens!: number;
  @Field(COUNT) output_tokens!: number;
  @Field(COUNT) cached_input_tokens!: number;
  @Field(COUNT) cache_write_tokens!: number;
  @Field(COUNT) reasoning_tokens!: number;
}

class ModelStats extends StatsUsage {
  @Field(nullable(TEXT), 'Null for tokens whose model is not named.') model!: string | null;
  @Field(COUNT) runs!: number;
  @Field(nullable(NUMBER), 'Null if its price is unknown.') cost_usd!: number | null;
}

class FeedbackStats {
  @Field(COUNT) count!: number;
  @Field(nullable(NUMBER), 'The mean score. Null if there is no feedback.') mean!: number | null;
}

class GroupSums extends Cost {
  @Field(COUNT) runs!: number;
  @Field(StatsUsage) usage!: StatsUsage;
  @Field(FeedbackStats) feedback!: FeedbackStats;
}

class StatsGroup extends GroupSums {
  @Field(nullable(TEXT), 'Null for the runs without the label.') value!: string | null;
}

class ToolStats {
  @Field(TEXT) name!: string;
  @Field(COUNT) calls!: number;
  @Field(COUNT) failures!: number;
}

class WebhookBacklog {
  @Field(COUNT, 'Runs with events still to deliver, counted once for each endpoint.') pending!: number;
  @Field(COUNT) dead_letters!: number;
  @Field(nullable(TIME), 'The timestamp of the oldest event that waits.') oldest_pending_at!: string | null;
}

export class Stats extends Outcomes {
  @Field(TIME) since!: string;
  @Field(TIME) until!: string;
  @Field(COUNT) bucket_seconds!: number;
  @Field(BOOLEAN, 'If false, each percentile is within 1% of the true one.') exact_percentiles!: boolean;
  @Field(BOOLEAN, 'True while some runs are not counted yet, as after an upgrade.') catching_up!: boolean;
  @Field([StatsBucket], 'Oldest first, the empty ones too.') buckets!: StatsBucket[];
  @Field(StatsUsage, 'The tokens of all models, listed or not.') usage!: StatsUsage;
  @Field([ModelStats], 'The 100 with the most tokens.') models!: ModelStats[];
  @Field([ToolStats], 'The 100 with the most failures, and then calls.') tools!: ToolStats[];
  @Field(FeedbackStats) feedback!: FeedbackStats;
  @OptionalField([StatsGroup], 'With `group_by`: the 100 values with the most runs.') groups?: StatsGroup[];
  @ApiPropertyOptional({
    type: GroupSums,
    nullable: true,
    description: 'All other runs, if `groups` lacks some values.',
  })
  other_groups?: GroupSums | null;
  @Field(WebhookBacklog, 'As of now, whatever the period and labels.') webhooks!: WebhookBacklog;
}
