// This module turns a run's events into the frames that a LangGraph server would send for it.
import { endingOf, isObject, type JsonObject } from '#libs/events';
import type { Outgoing } from '../../core/format.js';
import { GrowingSet } from '../../core/growing-set.js';
import { implied, outputText } from '../../core/texts.js';
import { asId, asText, errorText, given, listOf, objectOf, without } from '../../core/values.js';
import { interruptsOf } from './interrupts.js';
import { Messages, type Change } from './messages.js';
import { idBeside, joinValues, requestedMessages, type Values } from './thread.js';

/** A frame as LangGraph's clients yield it. */
export interface Frame extends JsonObject {
  event: string;
  data: unknown;
}

/** What a page has beside the run: the state after the chat's earlier runs, and the `input` that it submitted. */
export interface Thread {
  earlier: Values;
  input?: unknown;
}

/** The modes that the reader of LangGraph's streams keeps as they came. */
const KEPT_MODE = /^langgraph\.(custom|updates|values|tools|tasks|checkpoints|debug|events)$/;

export class GraphRun {
  private runId = '';
  private readonly messages = new Messages();
  /** The state's fields other than its messages. */
  private data: JsonObject = {};
  private readonly questions = new Map<string, { data: JsonObject }>();
  private readonly toolSpans = new GrowingSet();
  /** The spans of agents that run inside a tool, whose calls are not among the graph's messages. */
  private readonly subAgentSpans = new GrowingSet();

  take(event: Outgoing, thread: Thread): Frame[] {
    const isFirst = this.runId === '';
    this.runId = event.run_id;
    const opening = isFirst ? [this.metadata(), this.values(thread)] : [];
    return [...opening, ...this.framesOf(event, thread)];
  }

  /** All that a new client needs to read on from here. */
  reopening(thread: Thread): Frame[] {
    if (this.runId === '') return [];
    const chunks = this.messages.unfinished().map((chunk) => ({ event: 'messages', data: [chunk, {}] }));
    return [this.metadata(), this.values(thread), ...chunks];
  }

  /** The client keeps an interrupt until its next request, so one is written only as the stream ends. */
  interrupts(): Frame[] {
    const open = [...this.questions.values()].map(({ data }) => data);
    return open.length > 0 ? [{ event: 'values', data: { __interrupt__: interruptsOf(open) } }] : [];
  }

  private framesOf(event: Outgoing, thread: Thread): Frame[] {
    const { type, data, context } = event;
    if (endingOf(type)) return this.end(event, thread);
    if (type.startsWith('custom:')) return [{ event: 'custom', data: { type: type.slice('custom:'.length), data } }];
    if (KEPT_MODE.test(type)) return [keptFrame(event)];
    if (type === 'state.updated') return this.setState(data.state) ? [this.values(thread)] : [];
    if (type === 'langgraph.input') {
      for (const message of listOf(data.input)) this.change(implied(event, 'message.received', message), thread);
      return [this.values(thread)];
    }
    if (type.startsWith('input.')) this.followQuestion(event);
    if (this.isOfSubAgent(event)) return [];
    const { message, isSettled } = this.change(event, thread) ?? {};
    const metadata = given({ langgraph_node: context?.node });
    return [
      ...(message ? [{ event: 'messages', data: [message, metadata] }] : []),
      ...(isSettled ? [this.values(thread)] : []),
    ];
  }

  private change(event: Outgoing, { earlier }: Thread): Change | undefined {
    return this.messages.take(event, (id) => asText(idBeside(earlier, id, this.runId)));
  }

  private end(event: Outgoing, thread: Thread): Frame[] {
    const { type, data } = event;
    const text = type === 'run.completed' && !this.messages.hasAnswer ? outputText(data.output) : '';
    // A graph's output is its state, and no answer.
    const isAnswer = text !== '' && Object.keys(this.data).length === 0;
    const answer = isAnswer ? this.framesOf(implied(event, 'text.delta', { text }), thread) : [];
    const frames = [...answer, this.values(thread), ...(type === 'run.completed' ? this.interrupts() : [])];
    this.questions.clear();
    if (type !== 'run.failed') return frames;
    const { name, code } = objectOf(data.error);
    const error = { error: asId(name ?? code) ?? 'Error', message: errorText(data.error) || 'The run failed.' };
    return [...frames, { event: 'error', data: error }];
  }

  private setState(state: unknown): boolean {
    if (state == null) return false;
    this.data = isObject(state) ? state : { state };
    return true;
  }

  /** Asking again joins an open question, whose first wording stays. */
  private followQuestion({ type, data }: Outgoing): void {
    const id = asText(data.request_id);
    if (type === 'input.provided' || type === 'input.expired') this.questions.delete(id);
    else if (type === 'input.requested' && id && !this.questions.has(id)) this.questions.set(id, { data });
  }

  private isOfSubAgent({ type, context }: Outgoing): boolean {
    const [span, parent] = [asText(context?.span_id), asText(context?.parent_span_id)];
    if (!span) return false;
    if (type === 'tool.started') this.toolSpans.add(span);
    const isInside = this.subAgentSpans.has(parent) || (type === 'delegation.started' && this.toolSpans.has(parent));
    if (isInside && type.endsWith('.started')) this.subAgentSpans.add(span);
    return this.subAgentSpans.has(span) && /^(tool|llm)\./.test(type);
  }

  private metadata(): Frame {
    return { event: 'metadata', data: { run_id: this.runId } };
  }

  /** The request's messages stand in for those that no run has stored. */
  private values({ earlier, input }: Thread): Frame {
    const own = this.messages.all();
    const requested = requestedMessages(input, this.runId);
    const prompt = requested.findLastIndex(({ type }) => type !== 'human') + 1;
    const before = earlier.messages.length > 0 ? earlier : { ...earlier, messages: requested.slice(0, prompt) };
    const messages = own[0]?.type === 'human' ? own : [...requested.slice(prompt), ...own];
    const state = without(this.data, '__interrupt__');
    return { event: 'values', data: joinValues(before, { ...state, messages }, this.runId) };
  }
}

function keptFrame({ type, data, context }: Outgoing): Frame {
  const mode = type.slice('langgraph.'.length);
  const namespace = asText(context?.namespace).replace(/[\r\n]/g, ' ');
  const isWrapped = Object.keys(data).join() === 'value' && !isObject(data.value);
  // The graph's own state is written from its messages, and is never a kept one.
  const name = namespace ? `${mode}|${namespace}` : mode === 'values' ? 'custom' : mode;
  return { event: name, data: isWrapped ? data.value : data };
}
