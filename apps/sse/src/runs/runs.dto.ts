/** These classes describe runs and their events as the routes under /v1/runs take and give them. */
import { OmitType, PickType } from '@nestjs/swagger';
import { LIMITS, WAITING, type RunStatus, type Waiting } from '#libs/events';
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
import { NewWebhook } from '../webhooks/webhooks.dto.js';
import { EventFields } from './event-fields.dto.js';

/** `checkRunOptions` checks these, since emitters need the same check without Nest. */
export class OptionsBody {
  @OptionalField(ref('Labels')) labels?: unknown;
  @OptionalField(either(ref('Preset'), list(TEXT)), 'Other events are dropped before they get a sequence.')
  events?: unknown;
  @OptionalField(seconds(1, 86_400), 'Seconds after which the run fails.') max_duration?: unknown;
  @OptionalField(seconds(1, 86_400), 'Seconds without an event or keep-alive after which the run fails.')
  idle_timeout?: unknown;
  @OptionalField(seconds(1, LIMITS.waitSeconds), 'Seconds for which the run waits for the next attempt when one fails.')
  retry_window?: unknown;
  @OptionalField(seconds(1, 300), 'Seconds of silence after which its streams get a keep-alive.')
  heartbeat_interval?: unknown;
  @OptionalField(BOOLEAN, 'For a conversation of many turns, which stays open until something ends it.')
  session?: unknown;
  @OptionalField(either(TEXT, ref(NewWebhook)), 'A URL or an endpoint, for this run alone.') webhook?: unknown;
}

export class CreateBody extends OptionsBody {
  @OptionalField(NAME, 'Generated if absent.') run_id?: unknown;
}

class RunRules extends PickType(OptionsBody, [
  'events',
  'max_duration',
  'idle_timeout',
  'retry_window',
  'heartbeat_interval',
]) {}

export class Run {
  @Field(NAME) run_id!: string;
  @Field(ref('RunStatus')) status!: RunStatus;
  @Field(
    nullable({ ...TEXT, enum: [...WAITING, null] }),
    'What a running run waits for: a person, or its next attempt.',
  )
  waiting!: Waiting | null;
  @Field(COUNT) last_sequence!: number;
  @Field(ref('Labels')) labels!: Record<string, string>;
  @Field(BOOLEAN) session!: boolean;
  @Field(RunRules) options!: RunRules;
  @Field(TIME) created_at!: string;
  @Field(TIME) updated_at!: string;
}

export class RunInList extends Run {
  @Field(nullable(OBJECT), 'Why it failed. A long message is cut.') error!: object | null;
  @OptionalField(TEXT, 'With `q`: plain text from around the first word.') snippet?: string;
  @Field(nullable(NUMBER), 'Null if a price is unknown, or the run is not counted yet.') cost_usd!: number | null;
}

export class RunWebhook {
  @Field(TEXT) id!: string;
  @OptionalField(TEXT) secret?: string;
}

export class ConfiguredRun extends Run {
  @OptionalField(RunWebhook) webhook?: RunWebhook;
  @OptionalField([Warning], 'Filters of the webhook that look like a mistake.') warnings?: Warning[];
}

class Message {
  @Field(choice(['text', 'reasoning'])) type!: string;
  @Field(OBJECT) context!: object;
  @Field(TEXT) text!: string;
  @Field(COUNT) first_sequence!: number;
  @Field(COUNT) last_sequence!: number;
}

class ToolCall {
  @Field(TEXT) id!: string;
  @Field(TEXT) name!: string;
  @Field(ref('RunStatus'), 'A call that had not run when its run completed is `cancelled`.') status!: RunStatus;
  @Field(ref('Json'), 'Parsed, if it came as JSON text. Null until it is whole.') input!: unknown;
  @Field(ref('Json'), 'The result, or else what the tool has streamed, or null.') output!: unknown;
  @OptionalField(ref('Json'), 'Why it failed.') error?: unknown;
}

class Usage {
  @Field(COUNT) input_tokens!: number;
  @Field(COUNT) output_tokens!: number;
  @Field(COUNT) cached_input_tokens!: number;
  @Field(COUNT) cache_write_tokens!: number;
  @Field(COUNT) reasoning_tokens!: number;
}

export class RunDetails extends Run {
  @Field(TEXT) text!: string;
  @Field(TEXT) reasoning!: string;
  @Field([Message]) messages!: Message[];
  @Field([ToolCall]) tools!: ToolCall[];
  @Field(Usage, 'Summed over the run. Input includes the cached tokens, and output the reasoning ones.') usage!: Usage;
  @Field(nullable(NUMBER), 'Null if a price is unknown.') cost_usd!: number | null;
  @Field(list(TEXT), 'Their request ids.') open_questions!: string[];
  @Field(ref('Json'), "The ending's `data`, or null.") ending!: unknown;
}

export class Event extends EventFields {
  @Field(integer(1)) sequence!: number;
  @Field(NAME) id!: string;
  @Field(NAME) run_id!: string;
  @Field(TIME) timestamp!: string;
  @Field(ref('Json')) data!: unknown;
  @OptionalField(integer(1), 'Where joined deltas begin.') first_sequence?: number;
  @OptionalField(OBJECT, 'On an event published in another format.') source?: object;
  @OptionalField({ type: 'boolean' }, "True on a message that was sent to the agent's inbox.") inbox?: boolean;
  @OptionalField({ type: 'string' }, 'On a question: what lets a later attempt recognise it after redaction.')
  question_digest?: string;
}

export class EventPage {
  @Field(list(either(ref(Event), ref('ForeignEvent')))) data!: object[];
  @Field(nullable(COUNT), 'Null on the last page.') next_after!: number | null;
  @OptionalField(COUNT, 'The `before_sequence` of the page before, if paging backward.') next_before?: number;
}

export class ForeignEventPage extends OmitType(EventPage, ['data']) {
  @Field(list(ref('ForeignEvent'))) data!: object[];
}

export class StoredAnswer {
  @Field(TEXT) request_id!: string;
  @Field(COUNT) sequence!: number;
}

export class KeepaliveResult {
  @Field(nullable(ref('RunStatus'))) status!: RunStatus | null;
  @Field(nullable(NUMBER)) idle_timeout!: number | null;
  @Field([Event]) events!: Event[];
}
