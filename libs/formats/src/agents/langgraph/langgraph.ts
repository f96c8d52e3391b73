// Reads a LangGraph graph's stream in any of its modes, from the library or from its server.
import { orderedObject, isObject, type JsonObject } from '#libs/events';
import type { EventWriter } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { asId, asText, given, listOf, objectOf, requestIdOf, unlessEmpty } from '../../core/values.js';
import type { Origin } from './answer.js';
import { Conversation, originOf } from './conversation.js';
import { messageOf, messagesIn, type Message } from './message.js';
import { partOf, recognise, type Part } from './parts.js';
import { ProtocolMessages } from './protocol-messages.js';

export const langgraph: InputFormat = { name: 'langgraph', recognise, translator: (out) => new GraphTranslator(out) };

class GraphTranslator implements Translator {
  private readonly conversation: Conversation;
  private readonly protocolMessages: ProtocolMessages;
  private readonly questions = new Set<string>();
  /** Whether a `lifecycle` event has promised an ending that has not come. */
  private isRunning = false;
  private hasBegun = false;
  /** A state that comes first is the graph's input if anything follows it, and otherwise its result. */
  private firstState: Message[][] | undefined;

  constructor(private readonly out: EventWriter) {
    this.conversation = new Conversation(out);
    this.protocolMessages = new ProtocolMessages(out, this.conversation);
  }

  get complete(): boolean {
    return !this.isRunning && !this.protocolMessages.hasUnfinished;
  }

  read(record: unknown, frame?: string): void {
    const part = partOf(record, frame);
    const { mode, data, namespace } = part;
    switch (mode) {
      case 'messages':
      case 'messages-tuple':
        this.begin();
        return this.readMessage(part);
      case 'messages/partial':
      case 'messages/complete':
        this.begin();
        return this.readSnapshots(part);
      case 'values':
        return this.readState(part);
      case 'updates':
        this.begin();
        return this.readUpdates(part);
      case 'tools':
        this.begin();
        return this.readTool(objectOf(data));
      case 'events':
        return this.readRunnableEvent(objectOf(data));
      case 'lifecycle':
        return this.readLifecycle(objectOf(data), namespace);
      case 'input':
      case 'input.requested':
        return this.ask([data]);
      case 'error':
        return this.out.fail(errorOf(data));
      case 'end':
        return;
      case 'metadata':
        this.beginRun();
        return this.keep(part);
      default:
        return this.keep(part);
    }
  }

  end(): void {
    const brokeOff = !this.complete || this.out.failure !== undefined;
    this.takeFirstStateAsResult(brokeOff);
    this.conversation.end(brokeOff);
  }

  private beginRun(): void {
    this.takeFirstStateAsResult(false);
    this.conversation.end(this.out.failure !== undefined);
    this.hasBegun = this.out.isWaiting = false;
  }

  private begin(): void {
    this.hasBegun = true;
    if (!this.firstState) return;
    for (const messages of this.firstState) this.conversation.addInput(messages, originOf([]));
    this.firstState = undefined;
  }

  private takeFirstStateAsResult(brokeOff: boolean): void {
    if (brokeOff) return this.begin();
    const { isWaiting } = this.out;
    for (const messages of this.firstState ?? []) this.conversation.addAll(messages, originOf([]), true);
    this.firstState = undefined;
    this.out.isWaiting = isWaiting;
  }

  private readMessage(part: Part): void {
    const [value, second] = Array.isArray(part.data) ? (part.data as unknown[]) : [part.data];
    const metadata = objectOf(second);
    const message = messageOf(value);
    const origin = (): Origin => originIn(metadata, part.namespace);
    if (message) return this.addMessage(message, origin, metadata.langgraph_checkpoint_ns);
    if (isObject(value) && value.event !== undefined) return this.protocolMessages.read(value, part.namespace);
    this.keep(part);
  }

  private addMessage(message: Message, origin: () => Origin, task: unknown): void {
    const { role, isChunk, fields } = message;
    if (role !== 'assistant' || !isChunk) return this.conversation.add(message, origin());
    this.conversation.answer(fields.id, origin, task ?? '').addChunk(fields);
  }

  /** The server's older `messages` mode sends the whole message so far, again and again. */
  private readSnapshots({ mode, data, namespace }: Part): void {
    for (const message of messagesIn(data)) {
      const origin = originOf(namespace);
      if (mode === 'messages/complete' || message.role !== 'assistant') this.conversation.add(message, origin);
      else this.conversation.answer(message.fields.id, () => origin, '').setSnapshot(message.fields);
    }
  }

  private readState({ data, namespace }: Part): void {
    const { lists, rest } = split(data);
    const isFirst = !this.hasBegun && namespace.length === 0;
    this.begin();
    if (isFirst) this.firstState = lists;
    else for (const messages of lists) this.conversation.addAll(messages, originOf(namespace), true);
    if (rest && namespace.length === 0) this.out.emit('state.updated', { state: rest });
    else if (rest) this.keep({ mode: 'values', namespace, data: rest });
    this.ask(objectOf(data).__interrupt__);
  }

  private readUpdates({ data, namespace, isProtocol }: Part): void {
    const { node, values } = objectOf(data);
    const updates = isProtocol && values !== undefined ? { [asText(node)]: values } : objectOf(data);
    for (const [name, update] of Object.entries(updates)) {
      if (name === '__interrupt__') this.ask(update);
      // A node that returns several commands has a list of updates.
      else for (const one of [update].flat()) this.readUpdate(name, one, namespace);
    }
  }

  private readUpdate(node: string, update: unknown, namespace: readonly unknown[]): void {
    const { lists, rest } = split(messageOf(update) ? { messages: update } : update);
    for (const messages of lists) this.conversation.addAll(messages, originOf(namespace, node), false);
    if (rest) this.keep({ mode: 'updates', namespace, data: { [node]: rest } });
  }

  private readTool(data: JsonObject): void {
    const { tools } = this.conversation;
    const [id, name] = [data.tool_call_id ?? data.toolCallId, data.tool_name ?? data.name];
    // Without an id, nothing ties these events to each other or to the model's call.
    const event = id == null ? undefined : data.event;
    if (event === 'tool-started' || event === 'on_tool_start') tools.run(id, name, data.input);
    else if (event === 'tool-finished' || event === 'on_tool_end') tools.complete(id, name, data.output);
    else if (event === 'tool-error' || event === 'on_tool_error') tools.fail(id, name, data.error ?? data.message);
    else this.out.keep('tools', data);
  }

  private readRunnableEvent(record: JsonObject): void {
    const { chunk, output } = objectOf(record.data);
    const origin = (): Origin => originIn(objectOf(record.metadata), []);
    const isPiece = record.event === 'on_chat_model_stream';
    const isWhole = record.event === 'on_chat_model_end' || record.event === 'on_tool_end';
    const message = messageOf(isPiece ? chunk : isWhole ? output : undefined);
    const endsNode = record.event === 'on_chain_end' && record.name === objectOf(record.metadata).langgraph_node;
    if (endsNode) for (const messages of split(output).lists) this.conversation.addAll(messages, origin(), false);
    if (!message) return this.out.keep('events', record);
    this.begin();
    if (isPiece) this.addMessage(message, origin, record.run_id);
    else this.conversation.add(message, origin(), true);
  }

  private readLifecycle(data: JsonObject, namespace: readonly unknown[]): void {
    this.keep({ mode: 'lifecycle', namespace, data });
    const begins = data.event === 'started' || data.event === 'running';
    if (namespace.length > 0) return void (this.isRunning ||= begins);
    if (begins && this.protocolMessages.hasUnfinished) this.out.brokeOff();
    if (begins && !this.isRunning) this.beginRun();
    this.protocolMessages.abandon();
    this.isRunning = begins;
    if (data.event === 'failed') this.out.fail(data.error ?? 'The graph failed.');
    if (data.event === 'interrupted') this.out.isWaiting = true;
  }

  /** An empty list is a breakpoint: the graph waits, but asks nothing. */
  private ask(interrupts: unknown): void {
    if (!Array.isArray(interrupts)) return;
    this.conversation.end(false);
    this.out.isWaiting = true;
    for (const interrupt of listOf(interrupts)) {
      const request_id = requestIdOf(interrupt, interrupt.id, interrupt.interrupt_id);
      if (this.questions.has(request_id)) continue;
      this.questions.add(request_id);
      const prompt = asId(interrupt.value ?? interrupt.payload);
      this.out.emit('input.requested', given({ request_id, kind: 'input', prompt, vendor: interrupt }));
    }
  }

  private keep({ mode, namespace, data }: Part): void {
    const context = namespace.length > 0 ? { namespace: namespace.join('|') } : undefined;
    this.out.keep(mode.replace('/', '.'), data, context);
  }
}

function originIn(metadata: JsonObject, namespace: readonly unknown[]): Origin {
  const path = asId(metadata.langgraph_checkpoint_ns)?.split('|') ?? namespace;
  return originOf(path, metadata.langgraph_node, metadata.ls_model_name);
}

/** Parts a state, or a node's update of it, into its lists of messages and its other fields. */
function split(state: unknown): { lists: Message[][]; rest: unknown } {
  if (!isObject(state)) return { lists: [], rest: state };
  const fields = Object.entries(state).filter(([key]) => key !== '__interrupt__');
  const lists = fields.map(([, value]) => messagesIn(value));
  const others = fields.filter((_, at) => lists[at]?.length === 0);
  return { lists, rest: unlessEmpty(orderedObject(others)) };
}

/** The server sends the exception's class as `error`, beside its `message`. */
function errorOf(data: unknown): unknown {
  const { error, message } = objectOf(data);
  return typeof error === 'string' && message ? { message, code: error } : (error ?? data);
}
