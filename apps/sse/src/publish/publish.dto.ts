/** These classes describe the bodies of the two routes and their answers. They check nothing. */
import { PickType } from '@nestjs/swagger';
import type { ErrorInfo, RunStatus } from '#libs/events';
import { FORMATS, INPUT_FORMATS } from '#libs/formats';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { BOOLEAN, choice, COUNT, either, integer, list, NAME, nullable, NUMBER } from '../api-docs/schemas.js';
import { OBJECT, ref, seconds, TEXT } from '../api-docs/schemas.js';
import { Warning } from '../api-docs/warning.dto.js';
import { EventFields } from '../runs/event-fields.dto.js';
import { OptionsBody, RunWebhook } from '../runs/runs.dto.js';

export class NewEvent extends EventFields {
  @OptionalField(NAME, 'A UUIDv7 by default.') id?: string;
  @OptionalField(either(TEXT, NUMBER), 'ISO 8601, Unix seconds or Unix milliseconds. Now by default.') timestamp?:
    string | number;
  @OptionalField(ref('Json'), 'Any JSON; `{}` by default.') data?: unknown;
}

export class PublishOutcome {
  @Field(nullable(COUNT)) first_sequence!: number | null;
  @Field(nullable(COUNT)) last_sequence!: number | null;
  @Field(COUNT, "Events that followed the run's ending in this body.") ignored!: number;
  @OptionalField(ref('RunStatus'), 'With `end=true`.') run_status?: RunStatus;
  @OptionalField(OBJECT, 'Why `end=true` failed the run.') run_error?: ErrorInfo;
  @OptionalField([Warning], 'What was stored but looks like a mistake.') warnings?: Warning[];
}

export class EventOfRun extends NewEvent {
  @Field(NAME) run_id!: string;
}

export class ShortDeltas extends PickType(NewEvent, ['type', 'context', 'metadata']) {
  @Field(list(TEXT), 'One event for each, with `data: {text}`.') texts!: string[];
  @OptionalField(list({ type: 'integer' }), 'Unix milliseconds, then steps.') times?: number[];
  @OptionalField(list(NAME)) ids?: string[];
}

export class StreamItem extends PickType(NewEvent, ['timestamp', 'context', 'metadata']) {
  @Field(NAME, "The emitter's id for one stream of a model.") stream!: string;
  @Field(COUNT, 'How many items of the stream came before this one.') index!: number;
  @OptionalField(choice(INPUT_FORMATS.map(({ name }) => name)), 'Read at index 0. Recognised by default.')
  format?: string;
  @OptionalField(ref('Json'), 'As the vendor sent it.') record?: unknown;
  @OptionalField(BOOLEAN, 'In place of `record`, on the last item.') end?: boolean;
  @OptionalField(OBJECT, 'Beside `end`: why the stream was not read to its end. Needs a `message`.') error?: ErrorInfo;
}

export class RecordItem {
  @Field(choice(FORMATS.map(({ name }) => name))) format!: string;
  @Field(OBJECT, 'One event, as that system writes it.') record!: object;
  @OptionalField(OBJECT, 'An earlier record that this one refers to. It stores nothing.') follows?: object;
}

export class StreamOutcome {
  @Field(TEXT, "The stream's text.") text!: string;
  @OptionalField(OBJECT, 'Why it failed or broke off: a `message`, and perhaps a `code`.') error?: ErrorInfo;
}

export class BatchOfRun {
  @Field(NAME) run_id!: string;
  @Field(list(either(ref(NewEvent), ref(ShortDeltas), ref(StreamItem), ref(RecordItem))), 'Stored all or nothing.')
  events!: unknown[];
  @OptionalField(TEXT, 'Makes a retry safe. Scoped to the run.') idempotency_key?: string;
  @OptionalField(COUNT, 'How many events were sent under this key before these.') offset?: number;
  @OptionalField(integer(1), 'The attempt that writes. One that has ended gets `attempt_ended`.') attempt?: number;
  @OptionalField(OptionsBody, 'Applied with the events.') options?: OptionsBody;
  @OptionalField(seconds(1, 86_400), 'Gives the run this timeout if it has none.') idle_timeout?: number;
  @OptionalField([StreamItem], 'After `replay_needed`: the earlier items of its streams. They store nothing.')
  replay?: StreamItem[];
}

export class RunOutcome extends PublishOutcome {
  @OptionalField(RunWebhook, 'If the options name one.') webhook?: RunWebhook;
  @OptionalField({ ...OBJECT, additionalProperties: ref(StreamOutcome) }, 'The streams that ended, by id.')
  streams?: Record<string, StreamOutcome>;
}

export class RunRefusal {
  @Field(OBJECT, 'A problem document, with `status`, `code` and `detail`.') error!: object;
}

export class ManyRunsOutcome {
  @Field({ ...OBJECT, additionalProperties: either(ref(RunOutcome), ref(RunRefusal)) }, 'By run id.')
  runs!: Record<string, RunOutcome | RunRefusal>;
}
