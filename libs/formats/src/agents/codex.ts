// Reads what `codex exec --json` prints, and the events of the Codex SDK's `runStreamed()`.
import { isObject, type ErrorInfo, type EventContext, type JsonObject } from '#libs/events';
import { count, type EventWriter, type TokenCounts, type ToolCall } from '../core/input/event-writer.js';
import type { InputFormat, Translator } from '../core/input/input-format.js';
import type { MessageWriter } from '../core/input/message-writer.js';
import { asId, asText, given, objectOf, without } from '../core/values.js';

export const codex: InputFormat = {
  name: 'codex',

  recognise(record) {
    if (!isObject(record) || record.data !== undefined) return undefined;
    switch (record.type) {
      case 'item.started':
      case 'item.updated':
      case 'item.completed':
        if (!isObject(record.item)) return undefined;
        return isKnownItem(typeOf(record.item)) ? 'surely' : 'perhaps';
      case 'thread.started':
        return typeof record.thread_id === 'string' ? 'surely' : undefined;
      // These three are native types too.
      case 'turn.started':
      case 'turn.completed':
      case 'turn.failed':
        return record.context === undefined ? 'perhaps' : undefined;
      case 'error':
        return typeof record.message === 'string' ? 'perhaps' : undefined;
      default:
        return undefined;
    }
  },

  translator: (out) => new CodexTranslator(out),
};

interface ToolUse {
  name?: unknown;
  input: unknown;
  output?: unknown;
}

/** The items that are tool calls. A call is named after its item's type unless it has a name of its own. */
const TOOLS = new Map<unknown, (item: JsonObject) => ToolUse>([
  ['command_execution', ({ command, aggregated_output }) => ({ input: { command }, output: aggregated_output })],
  ['file_change', ({ changes }) => ({ input: { changes } })],
  ['mcp_tool_call', (item) => ({ name: item.tool, input: item.arguments, output: item.result })],
  ['web_search', ({ query, action, results }) => ({ input: given({ query, action }), output: results })],
  [
    'collab_tool_call',
    ({ tool, prompt, receiver_thread_ids, agents_states }) => ({
      name: tool,
      input: given({ prompt, receiver_thread_ids }),
      output: agents_states,
    }),
  ],
]);
const READ_FIELDS = ['id', 'type', 'command', 'aggregated_output', 'changes', 'tool', 'arguments', 'result', 'error'];
const TEXTS = new Map<unknown, 'text' | 'reasoning'>([
  ['agent_message', 'text'],
  ['assistant_message', 'text'],
  ['reasoning', 'reasoning'],
]);

/** Early versions say `item_type`. */
function typeOf(item: JsonObject): unknown {
  return item.type ?? item.item_type;
}

function isKnownItem(type: unknown): boolean {
  return TEXTS.has(type) || TOOLS.has(type) || type === 'todo_list';
}

class CodexTranslator implements Translator {
  complete = false;
  private context: EventContext | undefined;
  /** Codex numbers its items anew in each process, so a turn whose start is seen gives them a prefix. */
  private turn: string | undefined;
  private readonly texts = new Map<unknown, { writer: MessageWriter; length: number }>();
  private readonly calls = new Map<unknown, ToolCall>();
  /** The latest counts of each thread. */
  private readonly totals = new Map<unknown, TokenCounts>();
  /** The latest record, if it was an error. */
  private lastError: ErrorInfo | undefined;

  constructor(private readonly out: EventWriter) {}

  read(value: unknown): void {
    const record = objectOf(value);
    this.lastError = undefined;
    switch (record.type) {
      case 'thread.started':
        this.leaveTurn();
        this.context = { thread_id: asText(record.thread_id) };
        return this.out.keep(record.type, record, this.context);
      case 'turn.started':
        this.leaveTurn();
        this.turn = this.out.newId('turn');
        return this.out.emit('turn.started', without(record, 'type'), this.context);
      case 'item.started':
      case 'item.updated':
      case 'item.completed':
        return this.readItem(record, objectOf(record.item));
      case 'turn.completed':
        this.account(record);
        return this.endTurn('turn.completed', {});
      case 'turn.failed':
        this.out.fail(record.error, this.context);
        return this.endTurn('turn.failed', { error: this.out.failure });
      case 'error':
        // Codex also reports its retries this way, so the turn's own ending decides.
        this.lastError = this.out.report(record.message ?? record.error, this.context);
        return;
      default:
        return this.out.keep(record.type, value, this.context);
    }
  }

  end(): void {
    if (!this.complete) this.out.failure ??= this.lastError;
  }

  private leaveTurn(): void {
    if (this.turn !== undefined) this.out.brokeOff();
    [this.turn, this.complete] = [undefined, false];
    this.texts.clear();
    this.calls.clear();
  }

  private endTurn(type: string, data: JsonObject): void {
    if (type === 'turn.completed') for (const { writer } of this.texts.values()) writer.end();
    this.out.emit(type, data, this.context);
    [this.turn, this.complete] = [undefined, true];
  }

  private readItem(record: JsonObject, item: JsonObject): void {
    const type = typeOf(item);
    const isOver = record.type === 'item.completed';
    const [kind, use] = [TEXTS.get(type), TOOLS.get(type)?.(item)];
    if (kind ?? use) this.complete = false;
    if (kind) this.readText(item, kind, isOver);
    else if (use) this.readTool(item, use, isOver);
    else if (type === 'error') this.out.report(item.message, this.context);
    else this.out.keep(record.type, record, this.context);
  }

  /** Each record of an item has all of its text so far. */
  private readText(item: JsonObject, kind: 'text' | 'reasoning', isOver: boolean): void {
    const { writer, length } = this.texts.get(item.id) ?? {
      writer: this.out.message(undefined, this.context),
      length: 0,
    };
    const text = asText(item.text);
    writer[kind](0, text.slice(length));
    if (!isOver) return void this.texts.set(item.id, { writer, length: Math.max(length, text.length) });
    writer.attach(0, kind, without(item, 'id', 'type', 'text'));
    writer.end();
    this.texts.delete(item.id);
  }

  private readTool(item: JsonObject, use: ToolUse, isOver: boolean): void {
    // A search learns its query only when it is over.
    if (!isOver && item.query === '') return;
    const call = this.calls.get(item.id) ?? this.startTool(item, use);
    if (!isOver) return;
    this.calls.delete(item.id);
    const { status, exit_code, error } = item;
    const vendor = without(item, ...READ_FIELDS);
    if (status !== 'failed' && status !== 'declined')
      return this.out.toolCompleted(call, use.output ?? { status }, vendor);
    const cause =
      exit_code == null ? `Codex reports the call as ${status}.` : `It exited with code ${asText(exit_code)}.`;
    this.out.toolFailed(call, error ?? cause, use.output, vendor);
  }

  private startTool(item: JsonObject, { name, input }: ToolUse): ToolCall {
    const own = asId(item.id) ?? this.out.newId('call');
    const id = this.turn === undefined ? own : `${this.turn}_${own}`;
    const call = { id, name: asText(name ?? typeOf(item)), providerExecuted: true, context: this.context };
    this.calls.set(item.id, call);
    this.out.toolStarted(call, input, { server: item.server });
    return call;
  }

  private account(record: JsonObject): void {
    const { usage } = record;
    const total = isObject(usage) ? tokensOf(usage) : undefined;
    const thread = this.context?.thread_id;
    const tokens = total && since(this.totals.get(thread), total);
    if (total) this.totals.set(thread, total);
    // The thread's earlier turns may have come in other requests, which only the run knows of.
    const runningTotal = total && thread ? { of: thread, tokens: total } : undefined;
    this.out.generation({ tokens, runningTotal, finishReason: 'stop', vendor: without(record, 'type') }, this.context);
  }
}

function tokensOf(usage: JsonObject): TokenCounts {
  return {
    input: count(usage.input_tokens),
    output: count(usage.output_tokens),
    cached: count(usage.cached_input_tokens),
    reasoning: count(usage.reasoning_output_tokens),
  };
}

/** Codex gives a thread's running total, whatever its types say. Counts that did not grow have begun anew. */
function since(before: TokenCounts | undefined, total: TokenCounts): TokenCounts {
  if (!before) return total;
  const more = (field: keyof TokenCounts): number => (total[field] ?? 0) - (before[field] ?? 0);
  const turn = { input: more('input'), output: more('output'), cached: more('cached'), reasoning: more('reasoning') };
  return turn.input > 0 && Object.values(turn).every((tokens) => tokens >= 0) ? turn : total;
}
