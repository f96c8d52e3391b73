// This module tells which text a delta belongs to, and joins neighbouring deltas of one text.
import { restOf } from './draft.js';
import { isDelta } from './envelope.js';
import { isObject, stringifyJson, type JsonObject } from '../json/exact-json.js';
import { withMembers } from '../json/key-order.js';
import { StoredEvent } from './stored-event.js';

const MESSAGE_FIELDS = ['turn_id', 'message_id', 'block_id', 'node', 'agent'] as const;
const LONGEST_JOINED = 256 * 1024;

let latest: { afterText: string; message: JsonObject | undefined } | undefined;

/** The fields that say which text a delta adds to, or nothing if it names none. Neighbours may get the same object. */
export function messageOfDelta(event: StoredEvent): JsonObject | undefined {
  if (event.isBareText) return undefined;
  const { afterText } = event;
  if (afterText === undefined) return messageIn(event);
  if (latest?.afterText !== afterText) latest = { afterText, message: messageIn(event) };
  return latest.message;
}

function messageIn(event: StoredEvent): JsonObject | undefined {
  const { context, data } = event.envelope;
  const fields = MESSAGE_FIELDS.map((field): [string, unknown] => [field, context?.[field]]);
  fields.push(['tool_call_id', isObject(data) ? data.tool_call_id : undefined]);
  const given = fields.filter(([, value]) => value != null);
  return given.length > 0 ? Object.fromEntries(given) : undefined;
}

/**
 * Joins neighbouring deltas that differ only in their text. The result has the last one's sequence and id,
 * so it is a cursor like any other. Interleaved messages stay apart, since joining them would reorder.
 */
export function joinDeltas(runId: string, events: readonly StoredEvent[]): StoredEvent[] {
  const joined: StoredEvent[] = [];
  for (let start = 0, end; start < events.length; start = end) {
    const first = events[start]!;
    const shape = shapeOf(first);
    let text = shape === undefined ? '' : first.dataText!;
    for (end = start + 1; shape !== undefined && end < events.length && text.length < LONGEST_JOINED; end++) {
      const next = events[end]!;
      if (!differsOnlyInText(first, next) && shapeOf(next) !== shape) break;
      text += next.dataText;
    }
    joined.push(
      end === start + 1 ? first : withText(runId, events[end - 1]!, text, first.firstSequence ?? first.sequence),
    );
  }
  return joined;
}

/** The quick test, which parses nothing. */
function differsOnlyInText(one: StoredEvent, other: StoredEvent): boolean {
  const { afterText } = one;
  return afterText !== undefined && afterText === other.afterText && one.type === other.type;
}

/** Everything that must be equal for two deltas to join; nothing for an event that cannot. */
function shapeOf(event: StoredEvent): string | undefined {
  if (!isDelta(event.type)) return undefined;
  if (event.isBareText) return event.type;
  if (event.dataText === undefined) return undefined;
  const { sequence, first_sequence, id, timestamp, source, data, ...rest } = event.envelope;
  return stringifyJson([rest, { ...(data as JsonObject), text: '' }, source?.format, source?.type]);
}

function withText(runId: string, last: StoredEvent, text: string, firstSequence: number): StoredEvent {
  const others = restOf(last.envelope as unknown as JsonObject, stringifyJson);
  const data = stringifyJson(withMembers(last.envelope.data as JsonObject, { text }));
  const tail = `"data":${data}${others === '}' ? '' : ','}${others}`;
  return StoredEvent.fromParts(runId, last.sequence, { ...last.parts, tail }, firstSequence);
}
