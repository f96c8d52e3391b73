// This module reads and writes Agentflow's events.
import { isObject, numberOf, type JsonObject } from '#libs/events';
import type { Decoded, Format, Incoming, Meaning, Outgoing, Reader } from '../core/format.js';
import { restatement } from '../core/restatements.js';
import { Table, type Row } from '../core/table.js';
import { unixSeconds } from '../core/time.js';
import {
  asId,
  asText,
  errorText,
  given,
  listOf,
  objectOf,
  requestIdOf,
  textOfBlocks,
  unlessEmpty,
  without,
} from '../core/values.js';
import { ChunkReader, isChunkType, recogniseChunk, writeChunk } from './agentflow-chunks.js';
import { blocksOf, errorIn, reasoningOf, toolOutcomesOf, usageOf, writeBlocks } from './agentflow-messages.js';

const SOURCES = new Set<unknown>(['graph_execution', 'node_execution', 'tool_execution', 'streaming']);
const ANSWERING = new Set(['node_execution.end', 'graph_execution.update', 'graph_execution.end']);
const REPEATED = /^(node_execution|tool_execution|llm_call)\.(start|end|error)$|^graph_execution\.interrupted$/;
const REMEMBERED_RECORDS = 256;
const OFFSETS = ['delta_type', 'block_index', 'chunk_index', 'byte_offset'];
const TOOL = { function_name: 'data.name', args: 'data.arguments', message: 'data.result' };
const ERROR = { error: 'data.error.message' };

/** How each native type is written: source and phase, content type, and the fields of `data` that are renamed. */
const WRITTEN: [native: string, type: string, content: string, fields?: Row['fields']][] = [
  ['run.started', 'graph_execution.start', 'state'],
  ['run.completed', 'graph_execution.end', 'state'],
  ['run.failed', 'graph_execution.error', 'error', ERROR],
  ['run.cancelled', 'graph_execution.end', 'state'],
  ['input.requested', 'graph_execution.interrupted', 'state'],
  ['state.updated', 'graph_execution.update', 'state'],
  ['checkpoint', 'graph_execution.update', 'state'],
  ['step.started', 'node_execution.start', 'state'],
  ['step.output', 'node_execution.result', 'data'],
  ['step.completed', 'node_execution.end', 'state'],
  ['step.failed', 'node_execution.error', 'error', ERROR],
  ['delegation.started', 'node_execution.start', 'state'],
  ['delegation.completed', 'node_execution.end', 'state'],
  ['delegation.failed', 'node_execution.error', 'error', ERROR],
  ['progress', 'node_execution.progress', 'update'],
  ['tool.started', 'tool_execution.start', 'tool_call', TOOL],
  ['tool.completed', 'tool_execution.end', 'tool_result', TOOL],
  ['tool.failed', 'tool_execution.error', 'error', { ...TOOL, ...ERROR }],
  ['tool.output.delta', 'tool_execution.update', 'tool_result', TOOL],
  ['message.started', 'streaming.start', 'message'],
  ['text.delta', 'streaming.update', 'text'],
  ['reasoning.delta', 'streaming.update', 'reasoning'],
  ['content.delta', 'streaming.update', 'data'],
  ['message.completed', 'streaming.result', 'message'],
  ['reasoning.completed', 'streaming.result', 'reasoning'],
  ['error.reported', 'streaming.error', 'error', ERROR],
];

const shapes = new Map(WRITTEN.map(([native, type, content]) => [native, { type, content }]));
/** The native type depends on more than the foreign one, so the rows go by the native type alone. */
const table = new Table(
  'agentflow',
  WRITTEN.map(([native, , , fields]) => ({ type: native, native, fields })),
);

/** By phase: what a graph, a node, a tool and a stream mean by it. */
const PHASES = new Map([
  ['start', ['run.started', 'step.started', 'tool.started', 'message.started']],
  ['progress', ['progress', 'progress', 'progress', 'progress']],
  ['update', ['state.updated', 'state.updated', 'progress', 'state.updated']],
  ['result', ['state.updated', 'step.output', 'tool.completed', 'message.completed']],
  ['end', ['run.completed', 'step.completed', 'tool.completed', 'message.completed']],
  ['error', ['run.failed', 'step.failed', 'tool.failed', 'error.reported']],
  ['interrupted', ['input.requested', 'input.requested', 'input.requested', 'input.requested']],
]);

export const agentflow: Format = {
  name: 'agentflow',
  typeField: 'event_type',
  timeField: 'timestamp',
  computed: () => ['run_id', 'sequence_id'],
  repeatsEnding: true,
  typeOf: ({ event, event_type }) =>
    typeof event_type === 'string'
      ? `${asText(event) || 'streaming'}.${event_type}`
      : isChunkType(event)
        ? event
        : undefined,
  reader: () => new AgentflowReader(),
  write: (event, original) =>
    original && isChunkType(original) ? writeChunk(event, original) : write(event, original),

  recognise(record) {
    const { type, event, event_type } = record;
    if (type !== undefined) return undefined;
    if (typeof event_type !== 'string') return recogniseChunk(record);
    if (event === 'llm_call' || event === 'realtime') return 'surely';
    return SOURCES.has(event) ? 'surely' : event !== undefined || PHASES.has(event_type) ? 'perhaps' : undefined;
  },
};

class AgentflowReader implements Reader {
  private readonly chunks = new ChunkReader();
  private paused = false;
  /** The latest record of each node or tool call, and of the graph. */
  private readonly latest = new Map<string, string>();

  read(incoming: Incoming): Decoded[] {
    const decoded = isChunkType(incoming.type) ? this.chunks.read(incoming) : this.readEvent(incoming);
    const { type } = decoded.meaning;
    // A pause is followed by news of the state, and lasts until the graph does something.
    if (type !== 'state.updated' && type !== 'progress') this.paused = type === 'input.requested';
    return [decoded];
  }

  atEnd(): Meaning | 'open' | undefined {
    if (this.paused) return 'open';
    return this.chunks.isAnswered ? { type: 'run.completed', data: {} } : undefined;
  }

  private readEvent(incoming: Incoming): Decoded {
    const { type, record } = incoming;
    if (this.isRepeat(incoming)) return { ...incoming, meaning: read(type, record, 'progress') };
    if (type === 'llm_call.end') return { ...incoming, meaning: generationOf(record) };
    let native = innerType(record) ?? nativeType(record);
    if (native === 'run.completed' && (isInterrupted(record) ?? this.paused))
      [native, this.paused] = ['state.updated', true];
    const reasoning = native === 'step.output' ? reasoningOf(objectOf(record.data).messages) : [];
    const implies = [
      ...reasoning.map((text) => ({ type: 'reasoning.completed', data: { text } })),
      ...restatement('answer', answerIn(type, record)),
    ];
    return { ...incoming, meaning: read(type, record, native), implies };
  }

  /** Agentflow changes an event object after it has queued it, so a publisher may get the same phase several times. */
  private isRepeat({ type, record }: Incoming): boolean {
    if (!isLayered(record) || !REPEATED.test(type)) return false;
    const key = asText([record.event, record.node_name, objectOf(record.data).tool_call_id, isInner(record)]);
    const text = asText(record);
    const repeats = this.latest.get(key) === text;
    if (this.latest.size === REMEMBERED_RECORDS) this.latest.clear();
    this.latest.set(key, text);
    return repeats;
  }
}

/** Whether a record is of the releases that report each node and tool call twice: from outside, and from within. */
function isLayered(record: JsonObject): boolean {
  return record.user_id !== undefined && record.sequence_id === undefined && record.delta === undefined;
}

function isInner(record: JsonObject): boolean {
  const { event, data, metadata } = record;
  if (!isLayered(record)) return false;
  if (event === 'tool_execution') return objectOf(data).is_mcp !== undefined;
  return event === 'node_execution' && objectOf(metadata).function_name !== undefined;
}

/** The outer records begin and end the step or the call. Only a node's failure is told from within alone. */
function innerType(record: JsonObject): string | undefined {
  if (!isInner(record)) return undefined;
  if (record.event === 'tool_execution') return 'progress';
  return record.event_type === 'end' ? 'step.output' : record.event_type === 'start' ? 'progress' : undefined;
}

function generationOf({ data, node_name, thread_id }: JsonObject): Meaning {
  const { model, response_model, finish_reason, input_tokens, output_tokens, cache_read_tokens, reasoning_tokens } =
    objectOf(data);
  const usage = given({ input_tokens, output_tokens, cached_input_tokens: cache_read_tokens, reasoning_tokens });
  return {
    type: 'llm.generation',
    data: given({ model: response_model || model, usage: unlessEmpty(usage), finish_reason }),
    context: unlessEmpty(given({ thread_id: asId(thread_id), node: asId(node_name) })),
  };
}

/** A paused graph's `content` is that of its latest message, and not a question. */
function questionOf(record: JsonObject): JsonObject {
  const { request_id, kind, interrupt, messages } = objectOf(record.data);
  const { id, message, value } = objectOf(interrupt);
  const status = listOf(messages).length > 0 || !record.content ? objectOf(record.metadata).status : undefined;
  const prompt = message ?? (typeof value === 'string' ? value : status);
  return given({ request_id: requestIdOf(record, request_id, id), kind: kind ?? 'input', prompt });
}

/** A graph that pauses sends its `end` too. Nothing if the record does not say. */
function isInterrupted({ metadata, data }: JsonObject): boolean | undefined {
  const { is_interrupted } = objectOf(metadata);
  if (typeof is_interrupted === 'boolean') return is_interrupted;
  const { status } = objectOf(objectOf(objectOf(data).state).execution_meta);
  return typeof status === 'string' ? status.startsWith('interrupted') : undefined;
}

/** `content` is that of the latest message, whoever wrote it, so the messages decide where there are any. */
function answerIn(type: string, { data, content, content_blocks, is_error }: JsonObject): string | undefined {
  if (!ANSWERING.has(type) || is_error === true) return undefined;
  const { messages, message } = objectOf(data);
  const latest: unknown = Array.isArray(messages) ? messages.at(-1) : message;
  if (isObject(latest) && latest.role !== undefined)
    return latest.role === 'assistant' ? textOfBlocks(latest.content) : undefined;
  return type === 'graph_execution.end' ? asText(content) || textOfBlocks(content_blocks) : undefined;
}

/** One event object serves a whole graph, so its `content` may be left over from an earlier message. */
function causeOf({ event, data, metadata, content, content_blocks }: JsonObject): unknown {
  const stated = objectOf(data).error || objectOf(metadata).error || errorIn(content_blocks);
  const isLeftOver = event === 'graph_execution' && objectOf(data).messages !== undefined;
  return stated || (isLeftOver ? undefined : content) || undefined;
}

/** A tool's `result` or `error`. It comes in a tool's message, in a block, or as the content. */
function outcomeOf({ data, content, content_blocks }: JsonObject): JsonObject {
  const { message, result, error } = objectOf(data);
  if (error) return { error: { message: errorText(error) } };
  if (objectOf(message).role === 'tool') return toolOutcomesOf(objectOf(message).content)[0]!;
  if ((message ?? result) != null) return {};
  if (blocksOf(content_blocks, 'tool_result').length > 0) return toolOutcomesOf(content_blocks)[0]!;
  return given({ result: content || textOfBlocks(content_blocks) || undefined });
}

function nativeType(record: JsonObject): string | undefined {
  const { event = 'streaming', event_type, content, content_blocks: blocks, delta, delta_type, is_error } = record;
  const ofPhase = (phase: unknown): string | undefined => PHASES.get(asText(phase))?.[[...SOURCES].indexOf(event)];
  const usual = ofPhase(event_type);
  const kinds: unknown[] = Array.isArray(record.content_type) ? record.content_type : [];
  const said = Boolean(content || textOfBlocks(blocks));
  const reasons = said
    ? kinds.includes('reasoning') && !kinds.includes('text')
    : textOfBlocks(blocks, 'reasoning') !== '';
  const flows = event_type === 'update' || event_type === 'progress';
  if (!usual) return undefined;
  if (is_error === true && usual.endsWith('.completed')) return ofPhase('error');
  if (usual === 'tool.completed' && outcomeOf(record).error) return 'tool.failed';
  if (usual === 'input.requested' && asText(objectOf(record.metadata).status).includes('stopped by request'))
    return 'run.cancelled';
  if (usual === 'run.completed' && objectOf(record.data).status === 'cancelled') return 'run.cancelled';
  if (delta === true && (flows || (event === 'streaming' && said && usual.startsWith('message.')))) {
    const media = !said && !reasons && Array.isArray(blocks) && blocks.some((block) => objectOf(block).type !== 'text');
    if ((delta_type ?? 'text') !== 'text' || media) return 'content.delta';
    return event === 'tool_execution' ? 'tool.output.delta' : reasons ? 'reasoning.delta' : 'text.delta';
  }
  const answers =
    (event_type === 'result' && event !== 'tool_execution') || (event === 'streaming' && event_type === 'update');
  if (usual === 'message.completed' || (answers && (said || reasons)))
    return reasons ? 'reasoning.completed' : 'message.completed';
  return usual;
}

function read(type: string, record: JsonObject, native: string | undefined): Meaning {
  const payload = objectOf(record.data);
  const { content, content_blocks: blocks, node_name, thread_id, metadata } = record;
  const failure = native?.endsWith('.failed') || native === 'error.reported';
  const meaning = native
    ? table.read(native, failure ? { ...payload, error: causeOf(record) } : payload)
    : { type: SOURCES.has(record.event) ? type : `agentflow.${type}`, data: payload };
  const streamed = native !== undefined && carriesText(native);
  const data: JsonObject = {};
  if (streamed)
    data.text = asText(content) || textOfBlocks(blocks, native.startsWith('reasoning') ? 'reasoning' : 'text');
  else if (content && !failure) data[contentField(meaning.type)] = content;
  if (native === 'content.delta') for (const field of OFFSETS) data[field] = record[field];
  if (!streamed || !native.endsWith('.delta')) data[blocksField(meaning.type)] = blocks;
  if (native?.startsWith('step.')) data.name = asId(node_name);
  if (native?.startsWith('tool.')) data.name = meaning.data.name ?? asId(node_name) ?? 'tool';
  if (native === 'tool.completed') data.result = outcomeOf(record).result;
  if (native === 'tool.failed') data.error = outcomeOf(record).error;
  if (native === 'message.completed' && (record.event === 'graph_execution' || record.event_type === 'end'))
    data.restates = 'answer';
  if (native === 'input.requested') Object.assign(data, questionOf(record));
  if (native === 'run.completed') data.usage = payload.usage ?? usageOf(payload.messages);
  const block_id = streamed ? asId(record.block_index) : undefined;
  return {
    type: meaning.type,
    // A delta's own `data` may repeat the message so far, and would keep deltas from being joined.
    data: { ...(native !== 'text.delta' && native !== 'reasoning.delta' && meaning.data), ...given(data) },
    context: unlessEmpty(given({ thread_id: asId(thread_id), node: asId(node_name), block_id })),
    metadata: isObject(metadata) ? unlessEmpty(metadata) : undefined,
  };
}

function write(event: Outgoing, original?: string): JsonObject | undefined {
  const { type, data, context = {} } = event;
  const shape = shapes.get(type);
  const name = original ?? shape?.type;
  if (name === undefined) return undefined;
  const [source, ...phase] = name.split('.');
  const failure = shape?.content === 'error';
  const binary = type === 'content.delta';
  const lifted = [
    contentField(type),
    blocksField(type),
    ...(binary ? OFFSETS : []),
    ...(type.startsWith('step.') ? ['name'] : []),
  ];
  const payload = table.write({ ...event, data: without(data, ...lifted) }, type)!.payload;
  const blocks = data[blocksField(type)];
  const offsets = binary
    ? data
    : { delta_type: type.endsWith('.delta') && !original ? 'text' : null, block_index: indexOf(context.block_id) };
  return {
    event: source,
    event_type: phase.join('.'),
    content: failure ? errorText(data.error) : asText(data[contentField(type)]),
    content_blocks: Array.isArray(blocks) ? (original ? blocks : writeBlocks(blocks)) : null,
    delta: type.endsWith('.delta'),
    ...Object.fromEntries(OFFSETS.map((field) => [field, (offsets as JsonObject)[field] ?? null])),
    data: type === 'run.cancelled' ? { ...payload, status: 'cancelled' } : payload,
    content_type: shape ? [shape.content] : null,
    sequence_id: event.sequence,
    node_name: asText(context.node ?? (type.startsWith('step.') ? data.name : (context.agent ?? data.agent))),
    run_id: event.run_id,
    thread_id: context.thread_id ?? '',
    timestamp: unixSeconds(event.timestamp),
    is_error: failure,
    metadata: event.metadata ?? {},
  };
}

function carriesText(type: string): boolean {
  return /^(text|reasoning|message|tool\.output)\./.test(type);
}

function contentField(type: string): string {
  return type === 'progress' ? 'message' : type === 'input.requested' ? 'prompt' : 'text';
}

function blocksField(type: string): string {
  return type === 'content.delta' ? 'blocks' : 'content';
}

function indexOf(blockId: unknown): number | undefined {
  return typeof blockId === 'string' && /^\d{1,9}$/.test(blockId) ? Number(blockId) : numberOf(blockId);
}
