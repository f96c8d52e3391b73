/** These classes describe webhook endpoints and their deliveries. `EndpointRegistry` checks an endpoint's fields. */
import { ApiProperty, IntersectionType, OmitType, PartialType, PickType } from '@nestjs/swagger';
import { WEBHOOK_FORMATS } from '#libs/webhooks';
import { Field, OptionalField } from '../api-docs/decorators.js';
import {
  BOOLEAN,
  choice,
  COUNT,
  either,
  integer,
  list,
  NAME,
  nullable,
  NUMBER,
  OBJECT,
  ref,
  seconds,
  TEXT,
  TIME,
} from '../api-docs/schemas.js';
import { Warning } from '../api-docs/warning.dto.js';

export const SECRET = { ...TEXT, pattern: '^whsec_', description: '`whsec_` and 24 to 64 bytes in base64.' };
const FORMAT = choice(Object.keys(WEBHOOK_FORMATS));
const INCLUDE_CONTENT = { ...BOOLEAN, description: 'With `otlp`: send prompts, answers, and tool inputs and outputs.' };
const CONCURRENCY = { ...integer(1, 256), description: 'Runs sent at once.' };

class Batch {
  @OptionalField(integer(1, 1000)) max_events?: number;
  @OptionalField(seconds(0, 60)) max_wait?: number;
}

/** The fields that an endpoint shows as they were given. */
class EndpointFields {
  @Field({ ...TEXT, format: 'uri' }, '`http` or `https`, without a user name or password.') url!: string;
  @Field(nullable({ ...TEXT, maxLength: 500 })) description!: string | null;
  @Field(nullable(list(TEXT)), 'Types or patterns; all but `*.delta` by default.') types!: string[] | null;
  @Field(nullable(ref('Preset'))) preset!: string | null;
  @Field(nullable(NAME), 'Only this run.') run_id!: string | null;
  @Field(nullable(ref('Labels')), 'Only runs that have all of these.') labels!: Record<string, string> | null;
}

export class WebhookChange extends PartialType(EndpointFields) {
  @OptionalField(nullable({ ...OBJECT, additionalProperties: TEXT, maxProperties: 20 })) headers?: object | null;
  @OptionalField(nullable(either(BOOLEAN, ref(Batch)))) batch?: boolean | Batch | null;
  @OptionalField(nullable(FORMAT)) format?: string | null;
  @OptionalField(nullable(INCLUDE_CONTENT)) include_content?: boolean | null;
  @OptionalField(nullable(CONCURRENCY)) concurrency?: number | null;
  @OptionalField(SECRET) secret?: string;
}

export class NewWebhook extends IntersectionType(PickType(EndpointFields, ['url']), OmitType(WebhookChange, ['url'])) {
  @OptionalField(BOOLEAN, "Sends every tenant's runs. It needs a root key, and cannot be changed.")
  all_tenants?: boolean;
}

export class Webhook extends EndpointFields {
  @Field(TEXT) id!: string;
  @Field(nullable(NAME), 'Null with `all_tenants`.') tenant!: string | null;
  @Field(BOOLEAN) all_tenants!: boolean;
  @Field(list(TEXT), 'Their names only.') headers!: string[];
  @ApiProperty({ type: Batch, nullable: true }) batch!: Batch | null;
  @Field(FORMAT) format!: string;
  @Field(INCLUDE_CONTENT) include_content!: boolean;
  @Field(CONCURRENCY) concurrency!: number;
  @Field(choice(['active', 'paused', 'disabled'])) status!: string;
  @Field(nullable(TEXT)) disabled_reason!: string | null;
  @Field(nullable(TIME)) failing_since!: string | null;
  @Field(TIME) created_at!: string;
  @Field(COUNT) dead_letters!: number;
  @OptionalField([Warning], 'Filters of the webhook that look like a mistake.') warnings?: Warning[];
}

export class CreatedWebhook extends Webhook {
  @Field(SECRET) secret!: string;
}

export class WebhookDetails extends Webhook {
  @Field(COUNT) waiting_runs!: number;
}

export class RotatedSecret {
  @Field(TEXT) id!: string;
  @Field(SECRET) secret!: string;
  @OptionalField(BOOLEAN, 'The endpoint had this secret already.') unchanged?: boolean;
  @Field(nullable(TIME), 'Null if it is unchanged, and no earlier one signs.') previous_expires_at!: Date | null;
}

class AttemptOutcome {
  @Field(BOOLEAN) succeeded!: boolean;
  @Field(nullable(COUNT), "The receiver's HTTP status.") status!: number | null;
  @Field(nullable(TEXT)) error!: string | null;
  @Field(NUMBER) duration_ms!: number;
  @Field(nullable(TEXT), 'Its first KiB.') response!: string | null;
}

export class TestOutcome extends AttemptOutcome {
  @OptionalField([Warning], 'Filters of the webhook that look like a mistake.') warnings?: Warning[];
}

export class Attempt extends AttemptOutcome {
  @Field(TIME) attempted_at!: string;
  @Field(TEXT, 'The `webhook-id` header.') message_id!: string;
  @Field(nullable(NAME), "The run's.") tenant!: string | null;
  @Field(nullable(NAME)) run_id!: string | null;
  @Field(nullable(COUNT)) sequence!: number | null;
  @Field(COUNT, 'How many the request carried.') events!: number;
  @Field(NAME) type!: string;
  @Field(integer(1)) attempt!: number;
}

export class DeadLetter {
  @Field(NAME, "The run's.") tenant!: string;
  @Field(NAME) run_id!: string;
  @Field(COUNT) sequence!: number;
  @Field(NAME) type!: string;
  @Field(COUNT) attempts!: number;
  @Field(nullable(TEXT)) last_error!: string | null;
  @Field(TIME) failed_at!: string;
}

export class QueuedReplay {
  @Field(COUNT, 'How many runs it concerns.') runs!: number;
  @OptionalField(COUNT, "How many dead letters the endpoint's filters leave out, if any.") left_out?: number;
  @OptionalField([Warning], 'Names what is left out.') warnings?: Warning[];
}

export class Dismissal {
  @Field(COUNT, 'How many dead letters were deleted.') dismissed!: number;
}
