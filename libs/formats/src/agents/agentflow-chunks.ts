/** Translates the chunks of Agentflow's HTTP stream (`/v1/graph/stream`), which are unlike the events it publishes. */
import { isObject, type JsonObject } from '#libs/events';
import type { Decoded, Format, Incoming, Meaning, Outgoing } from '../core/format.js';
import { unixSeconds } from '../core/time.js';
import { asId, asText, errorText, given, objectOf, requestIdOf, textOfBlocks, unlessEmpty } from '../core/values.js';
import { errorIn, toolCallsOf, toolOutcomesOf } from './agentflow-messages.js';

const CHUNK_TYPES = new Set<unknown>(['message', 'state', 'updates', 'error']);

export function isChunkType(type: unknown): boolean {
  return CHUNK_TYPES.has(type);
}

export function recogniseChunk(record: JsonObject): ReturnType<Format['recognise']> {
  const { event, message, data } = record;
  if (!isChunkType(event)) return undefined;
  const hasEveryHolder = 'message' in record && 'state' in record && 'data' in record;
  const hasReason = event === 'error' && objectOf(data).reason !== undefined && (message ?? record.error) == null;
  return hasEveryHolder || hasReason || objectOf(message).role !== undefined ? 'surely' : 'later';
}

export class ChunkReader {
  /** Whether the latest message is a whole answer. By default the stream has no other sign of its end. */
  isAnswered = false;
  private paused = false;
  /** The id of the whole message that came last, unless deltas followed it. */
  private lastWhole: unknown;

  read(incoming: Incoming): Decoded {
    const { type, record } = incoming;
    const context = unlessEmpty(given({ thread_id: asId(record.thread_id) }));
    const meanings = this.meanings(type, record).map((meaning) => ({ ...meaning, context }));
    const metadata = unlessEmpty(objectOf(record.metadata));
    return { ...incoming, meaning: { ...meanings.at(-1)!, metadata }, implies: meanings.slice(0, -1) };
  }

  private meanings(type: string, record: JsonObject): Meaning[] {
    const data = objectOf(record.data);
    if (type === 'updates') return [this.update(record, data)];
    if (type === 'state') return [{ type: 'state.updated', data: given({ state: record.state }) }];
    if (type === 'error') return [failure(record, data)];
    return isObject(record.message) ? this.message(record.message, data) : [{ type: 'progress', data }];
  }

  private update(record: JsonObject, data: JsonObject): Meaning {
    const { status, is_interrupted } = data;
    const reason = asText(data.reason);
    if (status === 'invoking_tool')
      return { type: 'tool.started', data: given({ ...toolOf(data), arguments: data.args }) };
    if (data.tool_call_id != null) return { type: 'progress', data };
    if (reason.includes('stopped by request')) return { type: 'run.cancelled', data };
    if (status === 'interrupted' || reason.includes('interrupted') || (is_interrupted === true && !this.paused)) {
      this.paused = true;
      const request_id = requestIdOf(record, objectOf(data.interrupt).id);
      return { type: 'input.requested', data: { ...data, request_id, kind: 'input' } };
    }
    if (status === 'invoking_graph') this.paused = false;
    const finished = status === 'completed' || (status === 'graph_invoked' && is_interrupted === false);
    if (finished && !this.paused) return { type: 'run.completed', data };
    if (status === 'graph_invoked') this.isAnswered = true;
    return { type: 'progress', data };
  }

  private message(message: JsonObject, data: JsonObject): Meaning[] {
    const { role = 'assistant', content, message_id } = message;
    const text = textOfBlocks(content);
    this.isAnswered = false;
    if (role === 'tool')
      return toolOutcomesOf(content).map((outcome) => ({
        type: outcome.error ? 'tool.failed' : 'tool.completed',
        data: { ...toolOf(data), ...outcome },
      }));
    if (role !== 'assistant') {
      this.paused = false;
      return [{ type: 'message.received', data: { role, text } }];
    }
    // The deltas and their whole message have different ids, so none goes to `context`.
    const reasoning = textOfBlocks(content, 'reasoning');
    const meanings: Meaning[] = [];
    if (message.delta === true) {
      this.lastWhole = undefined;
      if (reasoning) meanings.push({ type: 'reasoning.delta', data: { text: reasoning } });
      if (text) meanings.push({ type: 'text.delta', data: { text } });
      return meanings.length > 0 ? meanings : [{ type: 'content.delta', data: given({ blocks: content }) }];
    }
    const calls = toolCallsOf(message);
    const error = errorIn(content);
    const isAnother = this.lastWhole !== undefined && this.lastWhole !== message_id;
    const wholeReasoning = reasoning || asText(message.reasoning);
    [this.lastWhole, this.isAnswered] = [message_id, calls.length === 0 && !error];
    if (wholeReasoning) meanings.push({ type: 'reasoning.completed', data: { text: wholeReasoning } });
    meanings.push({ type: 'message.completed', data: isAnother ? { text } : { text, restates: 'answer' } });
    if (error) meanings.push({ type: 'error.reported', data: { error: { message: asText(error) } } });
    return [...meanings, ...calls.map((call) => ({ type: 'tool.started', data: call }))];
  }
}

function toolOf({ tool_call_id, tool_name }: JsonObject): JsonObject {
  return given({ tool_call_id, name: tool_name });
}

/** The graph goes on after a tool's error. */
function failure(record: JsonObject, data: JsonObject): Meaning {
  const ofTool = data.status === 'tool_failed' || data.tool_call_id != null;
  const causes = [data.error, data.message, errorIn(objectOf(record.message).content)];
  const cause = (ofTool ? [...causes, data.reason] : [data.reason, ...causes]).find(Boolean);
  const error = { message: errorText(cause) || 'agentflow reported error.' };
  return ofTool ? { type: 'tool.failed', data: { ...toolOf(data), error } } : { type: 'run.failed', data: { error } };
}

/** Only an event that was published as a chunk is written as one. */
export function writeChunk(event: Outgoing, chunkType: string): JsonObject {
  const { type, data, context } = event;
  const content = [{ type: 'text', text: asText(data.text), annotations: [] }];
  return {
    event: chunkType,
    message: chunkType === 'message' ? { role: 'assistant', content, delta: type.endsWith('.delta') } : null,
    state: data.state ?? null,
    data: type === 'progress' ? data : null,
    thread_id: context?.thread_id ?? null,
    run_id: event.run_id,
    metadata: event.metadata ?? null,
    timestamp: unixSeconds(event.timestamp),
  };
}
