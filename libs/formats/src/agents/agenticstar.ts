import type { JsonObject } from '#libs/events';
import type { Format, Outgoing, Reader } from '../core/format.js';
import { Table, type Row } from '../core/table.js';
import { deltasAsMessages } from '../core/texts.js';
import { unixSeconds } from '../core/time.js';
import { asText, given, objectOf, requestIdOf, unlessEmpty } from '../core/values.js';

const TEXT = { message: 'data.text' };
const TOOL = { tool_name: 'data.name' };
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
const named = ({ tool_name, sub_event_type }: JsonObject): JsonObject => ({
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
  { type: 'tool_result', native: 'tool.completed', fields: TOOL, read: named, defaults: saying('name') },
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

/** Its answers name no request, so each closes the latest of its kind. */
function reader(): Reader {
  const asked = new Map<boolean, string>();
  return {
    read(incoming) {
      const { record } = incoming;
      const type = usual(incoming.type);
      const { message, sub_event_type } = record;
      const payload = { ...objectOf(record.metadata), ...given({ message, sub_event_type }) };
      const failed = type === 'tool_result' && payload.success === false ? 'tool.failed' : undefined;
      const cancelled = type === 'completion_failure' && payload.cancelled === true ? 'run.cancelled' : undefined;
      const meaning = table.read(type, payload, failed ?? cancelled);
      const permission = type.startsWith('permission_');
      if (meaning.type === 'input.requested') {
        asked.set(permission, (meaning.data.request_id = requestIdOf(record, payload.request_id)));
      } else if (meaning.type === 'input.provided') {
        meaning.data.request_id = requestIdOf(record, payload.request_id, asked.get(permission));
      }
      return [{ ...incoming, meaning }];
    },
  };
}
