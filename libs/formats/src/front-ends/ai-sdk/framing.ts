// This module turns any run into a UI message stream that the AI SDK's client accepts.
import { endingOf, isWithdrawal, type JsonObject } from '#libs/events';
import type { Outgoing } from '../../core/format.js';
import { Framing, noteName } from '../../core/framing.js';
import { implied } from '../../core/texts.js';
import { asId, errorText, given, without } from '../../core/values.js';
import { Approvals, isApproval } from './approvals.js';
import { MessageStart } from './message-start.js';
import { Steps } from './steps.js';
import { StreamError } from './stream-error.js';
import { DATA, isDataPart } from './table.js';

const BEGINS_MORE = new Set(['step.started', 'message.started', 'reasoning.started', 'tool.input.started']);

export class AiSdkFraming extends Framing {
  private readonly start = new MessageStart();
  private readonly steps = new Steps();
  private readonly approvals = new Approvals();
  private error = new StreamError();
  private callsBeforeStep = 0;
  private hasPublishedChunks = false;
  private hadChunksAtCheckpoint = false;
  /** How a published stream has ended, unless more has begun since. `short` is an abort, or a finish with an error. */
  private streamEnding: 'whole' | 'short' | undefined;

  override take(event: Outgoing): Outgoing[] {
    this.steps.follow(event);
    if (event.type === 'checkpoint') this.hadChunksAtCheckpoint = this.hasPublishedChunks;
    if (event.type === 'checkpoint') this.approvals.noteCheckpoint(event, this.tools);
    const callsBefore = this.tools.count;
    const chunks = this.chunksOf(event)
      .flatMap((chunk) => [chunk, ...this.approvals.after(chunk, this.tools)])
      // A client that has kept an approval through a takeover finds it again only in the same step.
      .flatMap((chunk) => this.steps.take(chunk, event.type === 'run.resumed'));
    for (const { type, data, source } of chunks) {
      if (type === 'step.started') this.callsBeforeStep = callsBefore;
      if (BEGINS_MORE.has(type)) this.streamEnding = undefined;
      if (source?.type === 'abort') this.streamEnding = 'short';
      if (source?.type === 'finish') this.streamEnding = data.finishReason === 'error' ? 'short' : 'whole';
      this.hasPublishedChunks ||= source !== undefined;
    }
    return chunks.flatMap((chunk) => this.start.take(chunk));
  }

  protected override isSelfContained(source: JsonObject): boolean {
    return source.standalone === true && source.type !== 'finish-step';
  }

  protected other(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    if (type === 'step.started') return this.beginStep(event);
    if (type === 'step.completed' || type === 'step.failed') return this.endStep(event);
    if (type === 'step.retracted') return this.retract(event);
    if (source?.type === 'error') return this.error.take(event, this.steps.isInsideNative);
    const { tool_call_id, url } = data;
    // The client throws on what is about a call that it was not told of, as when a filter hid it.
    if (source)
      return tool_call_id === undefined || isDataPart(source.type) || this.tools.hasBegun(tool_call_id) ? [event] : [];
    if (isApproval(event)) return this.askApproval(event);
    if (type === 'input.provided' || type === 'input.expired')
      return [...noteOf(event), ...this.approvals.close(event, this.tools)];
    if (type === 'run.resumed') return [...noteOf(event), ...this.approvals.resume(event, this.tools)];
    if (type === 'file.created' && typeof url === 'string')
      return [implied(event, type, { url, mime_type: asId(data.mime_type) ?? 'application/octet-stream' })];
    if (type === 'context.created' && typeof url === 'string')
      return [implied(event, type, given({ context_id: asId(data.context_id) ?? url, url, title: asId(data.title) }))];
    return noteOf(event);
  }

  protected end(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    const error = this.error.release();
    const owesError = type === 'run.failed' && this.error.isHidden && source?.type !== 'error';
    if (source && !owesError) return [...error, event];
    if (this.isToldOf(type) && !owesError) return error;
    // A call that was cut short stays unfinished, or the client would run it with half its arguments.
    const inputs = type === 'run.completed' ? this.tools.completeInputs(event) : [];
    const closed = [...error, ...this.texts.close(event), ...inputs, ...this.steps.finish(event)];
    if (type === 'run.completed')
      return [...closed, implied(event, type, this.hasPublishedChunks ? {} : { finishReason: 'stop' })];
    if (type === 'run.cancelled') return [...closed, implied(event, type, given({ reason: asId(data.reason) }))];
    return [...closed, implied(event, type, { error: errorText(data.error) || 'The run failed.' })];
  }

  protected resume(event: Outgoing): Outgoing[] {
    this.error = new StreamError();
    this.start.keepId();
    this.streamEnding = undefined;
    this.hasPublishedChunks = this.hadChunksAtCheckpoint;
    return this.steps.resume() ? [implied(event, 'step.retracted', {})] : [];
  }

  private chunksOf(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    if (source?.implied === true) return [];
    // The page would read nothing after the error, and a retraction withdraws the rest of the stream with it.
    if (source && this.error.isHeld && !endingOf(type) && !isWithdrawal(type)) return [];
    if (source?.type === 'start') return [event];
    // What the agent returns is no part of a message that it sent as chunks.
    const shown =
      !source && this.hasPublishedChunks && endingOf(type) ? { ...event, data: without(data, 'output') } : event;
    const interrupted = endingOf(type)
      ? [...this.tools.failInterrupted(event), ...this.approvals.end(event, this.tools)]
      : [];
    // `MessageStart` decides on the start.
    return [...interrupted, ...super.take(this.error.mask(shown)).filter((chunk) => chunk.type !== 'run.started')];
  }

  private askApproval(event: Outgoing): Outgoing[] {
    const { tool_call_id, kind } = event.data;
    const isRunning = this.tools.runningId(tool_call_id) !== undefined;
    // The client sends its answers only if no other call of their step is unfinished.
    if (tool_call_id == null && this.tools.areUnfinished && !this.approvals.areOpen) this.steps.separate();
    const ended = isRunning ? [] : this.texts.split(event, event.context?.agent);
    // A page may read the question as a data part instead.
    const note = isRunning && kind === 'approval' ? [] : noteOf(event);
    return [...ended, ...note, ...this.approvals.ask(event, this.tools)];
  }

  /** Whether the published stream has already told the page what this ending would. */
  private isToldOf(ending: string): boolean {
    if (ending === 'run.completed') return this.streamEnding !== undefined;
    return this.streamEnding === 'short' || (ending === 'run.failed' && this.error.isWritten);
  }

  private beginStep(event: Outgoing): Outgoing[] {
    this.steps.begin(event);
    // Text that went on in an older part could not be retracted.
    return event.source ? [event] : this.texts.closeAnonymous(event);
  }

  private endStep(event: Outgoing): Outgoing[] {
    const { source } = event;
    const finish = this.steps.end(event);
    // Version 6 forgets its open texts at a `finish-step`.
    const closesTexts = source ? source.standalone !== true : !this.steps.isInside;
    const error = this.steps.isInsideNative ? [] : this.error.release();
    return [...error, ...(closesTexts ? this.texts.close(event) : []), ...finish];
  }

  private retract(event: Outgoing): Outgoing[] {
    const resets = this.steps.retract(event);
    if (!event.source) {
      this.error.drop();
      this.start.keepId();
      this.steps.abandonPublished();
      this.streamEnding = undefined;
      if (!resets) return [];
    }
    this.tools.dropAfter(this.callsBeforeStep);
    const ends = this.texts.close(event);
    // The ends are for a reader that excludes `reset-step`. A retraction's reason may be a raw error, and stays behind.
    return event.source ? [event] : [...ends, implied(event, event.type, {})];
  }
}

/** The data part for an event that has no chunk of its own, if it should reach the page. */
function noteOf(event: Outgoing): Outgoing[] {
  const { type, data } = event;
  const name = noteName(type);
  const transient = name === type || undefined;
  // The page is told an attempt's error only if the run fails with it.
  const told = type === 'run.attempt_failed' ? without(data, 'error') : data;
  return name ? [implied(event, DATA + name.replace('.', '-'), given({ data: told, transient }))] : [];
}
