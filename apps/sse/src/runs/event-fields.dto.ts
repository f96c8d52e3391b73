/** Describes the fields that a published event and a stored one share. */
import { NATIVE_TYPES } from '#libs/events';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { NAME, OBJECT, ref } from '../api-docs/schemas.js';

const EVENT_TYPE = { ...NAME, examples: [...NATIVE_TYPES] };

/** What an event has both before and after it is stored. */
export class EventFields {
  @Field(EVENT_TYPE, 'Any name. The examples are the native types.') type!: string;
  @OptionalField(OBJECT, 'Ids that place it: `thread_id`, `turn_id`, `message_id`, `span_id` and so on.')
  context?: object;
  @OptionalField(ref('Json'), "The publisher's own.") metadata?: unknown;
}
