/** These classes describe the body of a publish and its answer. `draftFromJson` checks the events. */
import type { ErrorInfo, RunStatus } from '#libs/events';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { COUNT, either, NAME, nullable, NUMBER, OBJECT, ref, TEXT } from '../api-docs/schemas.js';
import { EventFields } from '../runs/event-fields.dto.js';

export class NewEvent extends EventFields {
  @OptionalField(NAME, 'A UUIDv7 by default.') id?: string;
  @OptionalField(either(TEXT, NUMBER), 'ISO 8601, Unix seconds or Unix milliseconds. Now by default.') timestamp?:
    string | number;
  @OptionalField(ref('Json'), 'Any JSON; `{}` by default.') data?: unknown;
}

class PublishWarning {
  @Field(TEXT) code!: string;
  @Field(TEXT) detail!: string;
}

export class PublishOutcome {
  @Field(nullable(COUNT)) first_sequence!: number | null;
  @Field(nullable(COUNT)) last_sequence!: number | null;
  @Field(COUNT, "Events that followed the run's ending in this body.") ignored!: number;
  @OptionalField(ref('RunStatus'), 'With `end=true`.') run_status?: RunStatus;
  @OptionalField(OBJECT, 'Why `end=true` failed the run.') run_error?: ErrorInfo;
  @OptionalField([PublishWarning], 'What was stored but looks like a mistake.') warnings?: PublishWarning[];
}
