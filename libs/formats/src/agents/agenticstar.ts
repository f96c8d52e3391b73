// This module reads and writes AGENTIC STAR's stream.
import type { JsonObject } from '#libs/events';
import type { Format, Meaning, Outgoing, Reader } from '../core/format.js';
import { restatement } from '../core/restatements.js';
import { Table, type Row } from '../core/table.js';
import { deltasAsMessages } from '../core/texts.js';
import { unixSeconds } from '../core/time.js';
import { asText, errorText, given, objectOf, requestIdOf, unlessEmpty, without } from '../core/values.js';

const TEXT = { message: 'data.text' };
const TOOL = { tool_name: 'data.name' };
const ABOUT_CALL = ['tool_name', 'tool_call_id', 'tool_use_id', 'call_id', 'sub_event_type', 'success', 'message'];
const ERROR = { message: 'data.error.message', error_type: 'data.error.name', error_code: 'data.error.code' };

const saying =
  (field: string) =>
  ({ data }: Outgoing): JsonObject => ({ message: asText(data[field]) });
const question = (type: string, kind: string, when: Row['when'], channel?: string): Row => ({
  type,
  native: 'input.requested',
  fields: { message: 'data.prompt' },
  read: () => ({ kind, channel }),
  when,
});
const named = ({ tool_name, sub_event_type, tool_call_id, tool_use_id, call_id }: JsonObject): JsonObject => ({
  tool_call_id: tool_call_id ?? tool_use_id ?? call_id,
  name: asText(tool_name ?? sub_event_type ?? 'tool'),
});

const table = new Table('agenticstar', [
  {
    type: 'phase_start',
    native: 'step.started',
    also: ['delegation.started'],
    fields: { phase: 'data.name' },
    defaults: ({ data }) => ({ message: asText(data.name ?? data.agent) }),
  },
  { type: 'progress_update', native: 'progress', defaults: saying('step') },
  { type: 'progress_message', native: 'progress' },
  { type: 'thought_message', native: 'reasoning.completed', fields: TEXT },
  {
    type: 'tool_start',
    native: 'tool.started',
    fields: { ...TOOL, input: 'data.arguments' },
    read: named,
    defaults: saying('name'),
  },
  {
    type: 'tool_result',
    native: 'tool.completed',
    fields: TOOL,
    read: (payload) => ({ ...named(payload), result: resultOf(payload) }),
    defaults: saying('name'),
  },
  {
    type: 'tool_result',
    native: 'tool.failed',
    fields: { ...TOOL, ...ERROR },
    read: named,
    defaults: () => ({ success: false }),
  },
  { type: 'final_result', native: 'message.completed', fields: TEXT },
  { type: 'completion_success', native: 'run.completed' },
  { type: 'completion_failure', native: 'run.failed', fields: ERROR },
  {
    type: 'completion_failure',
    native: 'run.cancelled',
    fields: { message: 'data.reason' },
    defaults: () => ({ message: 'Cancelled', cancelled: true }),
  },
  { type: 'file_created', native: 'file.created', read: fileOf, defaults: saying('name') },
  question('hitl_required_browser_vnc', 'input', ({ data }) => data.channel === 'browser_vnc', 'browser_vnc'),
  question('hitl_required_browser_cli', 'input', ({ data }) => data.channel === 'browser_cli', 'browser_cli'),
  question('permission_request', 'permission', ({ data }) => data.kind === 'permission' || data.kind === 'approval'),
  question('user_interaction_required', 'input', undefined),
  {
    type: 'permission_response',
    native: 'input.provided',
    read: ({ approved }) => ({ value: approved }),
    when: ({ data }) => typeof data.value === 'boolean',
  },
  { type: 'hitl_completed', native: 'input.provided', also: ['input.expired'] },
  {
    type: 'unexpected_error',
    native: 'error.reported',
    also: ['step.failed', 'turn.failed', 'delegation.failed'],
    fields: ERROR,
  },
]);

export const agenticstar: Format = {
  name: 'agenticstar',
  typeField: 'event_type',
  timeField: 'timestamp',
  computed: () => ['execution_id'],
  stages: () => [deltasAsMessages({ hasDeltas: false })],
  reader,

  recognise({ type, event, event_type, execution_id }) {
    if (type !== undefined || event !== undefined || typeof event_type !== 'string') return undefined;
    return execution_id !== undefined || table.has(event_type.toLowerCase()) ? 'surely' : 'perhaps';
  },

  write(event, original) {
    const written = table.write(event, original && usual(original));
    if (!written) return undefined;
    const { message, sub_event_type, ...metadata } = written.payload;
    return given({
      event_type: original ?? written.type,
      execution_id: event.run_id,
      message: asText(message),
      timestamp: unixSeconds(event.timestamp),
      metadata: unlessEmpty(metadata),
      sub_event_type,
    });
  },
};

/** The enum's names are taken as well as its values. */
function usual(type: string): string {
  return table.has(type.toLowerCase()) ? type.toLowerCase() : type;
}

function fileOf({ name, file_name, filename, url, download_url, file_url }: JsonObject): JsonObject {
  return { name: name ?? file_name ?? filename, url: url ?? download_url ?? file_url };
}

/** A result has no field of its own: it is the message, with whatever the metadata adds. */
function resultOf(payload: JsonObject): unknown {
  const details = unlessEmpty(without(payload, ...ABOUT_CALL));
  const message = payload.message || undefined;
  return payload.result ?? payload.output ?? (details ? given({ message, ...details }) : message);
}

function toolFailed({ success, is_error, status, error }: JsonObject): boolean {
  if (typeof success === 'boolean') return !success;
  return is_error === true || status === 'error' || status === 'failed' || Boolean(error);
}

/** The message of a failure may be only a heading, with the cause in the metadata. */
function withCause(meaning: Meaning, payload: JsonObject): Meaning {
  const [heading, cause] = [asText(payload.message), errorText(payload.error ?? payload.error_message)];
  const isFailure = meaning.type.endsWith('.failed') || meaning.type === 'error.reported';
  if (!isFailure || heading.includes(cause)) return meaning;
  const error = { ...objectOf(meaning.data.error), message: heading ? `${heading}: ${cause}` : cause };
  return { ...meaning, data: { ...meaning.data, error } };
}

/** Its answers name no request, so each closes the latest of its kind. */
function reader(): Reader {
  const asked = new Map<boolean, string>();
  let waiting = false;
  let last: Meaning | undefined;
  return {
    read(incoming) {
      const { record } = incoming;
      const type = usual(incoming.type);
      const { message, sub_event_type } = record;
      const payload = { ...objectOf(record.metadata), ...given({ message, sub_event_type }) };
      const failed = type === 'tool_result' && toolFailed(payload) ? 'tool.failed' : undefined;
      const cancelled = type === 'completion_failure' && payload.cancelled === true ? 'run.cancelled' : undefined;
      const meaning = (last = withCause(table.read(type, payload, failed ?? cancelled), payload));
      if (meaning.type !== 'progress') waiting = meaning.type === 'input.requested';
      const permission = type.startsWith('permission_');
      if (meaning.type === 'input.requested') {
        asked.set(permission, (meaning.data.request_id = requestIdOf(record, payload.request_id)));
      } else if (meaning.type === 'input.provided') {
        meaning.data.request_id = requestIdOf(record, payload.request_id, asked.get(permission));
      }
      // Its runner sends the agent's answer here, but an agent may send a mere notice.
      const implies = type === 'completion_success' ? restatement('output', message) : undefined;
      return [{ ...incoming, meaning, implies }];
    },
    atEnd() {
      if (waiting) return 'open';
      return last?.type === 'error.reported' ? { type: 'run.failed', data: { error: last.data.error } } : undefined;
    },
  };
}
