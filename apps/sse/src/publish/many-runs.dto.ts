/** These classes describe the body of `POST /v1/events` and its answer. run-batch.ts checks a batch. */
import { PickType } from '@nestjs/swagger';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { COUNT, either, list, NAME, OBJECT, ref, seconds, TEXT } from '../api-docs/schemas.js';
import { OptionsBody, RunWebhook } from '../runs/runs.dto.js';
import { NewEvent, PublishOutcome } from './publish.dto.js';

export class EventOfRun extends NewEvent {
  @Field(NAME) run_id!: string;
}

export class ShortDeltas extends PickType(NewEvent, ['type', 'context', 'metadata']) {
  @Field(list(TEXT), 'One event for each, with `data: {text}`.') texts!: string[];
  @OptionalField(list({ type: 'integer' }), 'Unix milliseconds, then steps.') times?: number[];
  @OptionalField(list(NAME)) ids?: string[];
}

export class BatchOfRun {
  @Field(NAME) run_id!: string;
  @Field(list(either(ref(NewEvent), ref(ShortDeltas))), 'Stored all or nothing.') events!: unknown[];
  @OptionalField(TEXT, 'Makes a retry safe. Scoped to the run.') idempotency_key?: string;
  @OptionalField(COUNT, 'How many events were sent under this key before these.') offset?: number;
  @OptionalField(OptionsBody, 'Applied with the events.') options?: OptionsBody;
  @OptionalField(seconds(1, 86_400), 'Gives the run this timeout if it has none.') idle_timeout?: number;
}

export class RunOutcome extends PublishOutcome {
  @OptionalField(RunWebhook, 'If the options name one.') webhook?: RunWebhook;
}

export class RunRefusal {
  @Field(OBJECT, 'A problem document, with `status`, `code` and `detail`.') error!: object;
}

export class ManyRunsOutcome {
  @Field({ ...OBJECT, additionalProperties: either(ref(RunOutcome), ref(RunRefusal)) }, 'By run id.')
  runs!: Record<string, RunOutcome | RunRefusal>;
}
