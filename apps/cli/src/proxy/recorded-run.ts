// This module turns the model calls of one run into its events.
import { createHash } from 'node:crypto';
import { RunEndedError, RunfeedError, type EventContext, type Run } from '#libs/emitter';
import { messageOf } from '#libs/events';
import { NotRecordedError } from './body-copy.js';
import { HungUpError } from './forward.js';
import type { ModelCall } from './model-call.js';
import { warn } from './notes.js';
import { OpenTools } from './open-tools.js';
import { lastToolCalls, RequestHistory, type Input, type ToolCall } from './requests/index.js';

const STEP = 'model';
const MAX_ABANDONED_CALLS = 100;
/** Each of these waits for those before it in turn. */
const MAX_AWAITED_CALLS = 32;

type ToolResult = Extract<Input, { kind: 'tool_result' }>;

export class RecordedRun {
  /** How many messages and results it has read, which is a measure of its memory. */
  inputCount = 0;
  readonly openTools = new OpenTools();
  private readonly history = new RequestHistory();
  private readonly recordings = new Map<ModelCall, Promise<unknown>>();
  /** The calls that their caller hung up on, by request. The text of each stays, unless the same request comes again. */
  private readonly abandoned = new Map<string, EventContext | undefined>();

  constructor(
    readonly run: Run,
    /** For a run of one call, whose request's history belongs to earlier runs. */
    private readonly skipsHistory = false,
  ) {}

  /** Never rejects. Gives the call's error, if it failed. */
  record(call: ModelCall): Promise<unknown> {
    // A request answers the responses before it, whose copies may still be being decoded.
    const earlier = [...this.recordings].filter(([other]) => other.isOver).slice(-MAX_AWAITED_CALLS);
    const recording = Promise.all(earlier.map(([, other]) => other))
      .then(() => this.publish(call))
      .catch((error: unknown) => {
        if (isOurFault(error) && !(error instanceof RunEndedError)) this.warn('A model call', error);
        return error;
      })
      .finally(() => this.recordings.delete(call));
    this.recordings.set(call, recording);
    return recording;
  }

  private async publish(call: ModelCall): Promise<void> {
    const { run } = this;
    await run.ready();
    const digest = await this.publishRequest(call).catch((error: unknown) => this.warn('A request', error));
    if (digest && this.abandoned.has(digest)) {
      this.retract(this.abandoned.get(digest), 'The call was made again.');
      this.abandoned.delete(digest);
    }
    await run.step(STEP, async () => {
      try {
        await this.publishResponse(call);
      } catch (error) {
        if (error instanceof HungUpError) this.abandon(digest ?? '', run.context);
        else if (!isOurFault(error)) this.retract(run.context, messageOf(error));
        throw error;
      }
    });
  }

  /** Gives a digest of the request. */
  private async publishRequest(call: ModelCall): Promise<string> {
    const text = await call.requestText();
    const body = parseRequest(text);
    const inputs = this.history.take(call.format, body);
    const unanswered = lastToolCalls(call.format, body);
    this.inputCount += inputs.length;
    for (const input of this.skipsHistory ? latestOf(inputs) : inputs) {
      try {
        if (input.kind === 'message') this.run.message(input.text, { role: 'user' });
        else this.publishResult(input, unanswered);
      } catch (error) {
        this.warn('A message', error);
      }
    }
    return createHash('sha256').update(text).digest('base64');
  }

  private publishResult({ callId, name, output, isError }: ToolResult, unanswered: ToolCall[]): void {
    const open = this.openTools.take({ callId, name }, unanswered);
    const tool = { tool_call_id: open?.id ?? callId, name: open?.name ?? name ?? 'tool' };
    try {
      if (!isError) return this.run.emit('tool.completed', { ...tool, result: output });
      const message = typeof output === 'string' ? output : JSON.stringify(output);
      this.run.emit('tool.failed', { ...tool, error: { message } });
    } catch (error) {
      // A result that is too large still ends its call.
      const data = { ...tool, [isError ? 'error' : 'result_error']: { message: messageOf(error) } };
      this.run.emit({ type: isError ? 'tool.failed' : 'tool.completed', data });
      this.warn("A tool's result", error);
    }
  }

  private async publishResponse(call: ModelCall): Promise<void> {
    const status = await call.status;
    if (status === undefined) throw call.cause!;
    // The command may follow a redirect, which is no answer and no failure.
    if (status >= 300 && status < 400)
      return warn('The vendor redirected a call. One that leaves the proxy is not recorded.');
    const ok = status < 300;
    try {
      await this.run.pipe({ ok, status, body: call.responseBody(!ok) } as unknown as Response, { format: call.format });
    } catch (error) {
      const { code, message } = error as { code?: string; message: string };
      if (!ok) this.run.emit('error.reported', { error: { message, code, details: { status } } });
      if (code !== 'stream_incomplete') throw error;
      if (!call.cause) this.warn('A model call', 'The response is not understood, or lacks its ending.');
      throw call.cause instanceof HungUpError ? call.cause : error;
    }
  }

  private abandon(digest: string, context: EventContext | undefined): void {
    if (this.abandoned.size === MAX_ABANDONED_CALLS) this.abandoned.delete(this.abandoned.keys().next().value!);
    this.abandoned.set(digest, context);
  }

  private retract(context: EventContext | undefined, reason: string): void {
    this.run.emit({ type: 'step.retracted', data: { name: STEP, reason }, context });
    this.openTools.dropSpan(context?.span_id);
  }

  private warn(what: string, error: unknown): undefined {
    warn(`${what} of run ${this.run.id} was not recorded in full. ${messageOf(error)}`);
  }
}

/** As opposed to a failure of the call itself, which the command sees too. */
function isOurFault(error: unknown): boolean {
  return error instanceof NotRecordedError || error instanceof RunfeedError;
}

/** The parser's own message would quote the body. */
function parseRequest(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new NotRecordedError('It is not JSON.');
  }
}

/** The last message, or the results after it. */
function latestOf(inputs: Input[]): Input[] {
  const results = inputs.slice(inputs.findLastIndex(({ kind }) => kind === 'message') + 1);
  return results.length > 0 ? results : inputs.slice(-1);
}
