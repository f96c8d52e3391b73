// This module runs an agent, and gives each of its events both to the page that asked and to a Runfeed run.
import type { BaseEvent, Message, RunAgentInput } from '@ag-ui/client';
import { createRunEventFinalizer, type AgentRunnerRunRequest } from '@copilotkit/runtime/v2';
import type { Client } from '#libs/client';
import { FlushTimeoutError, RunEndedError, type Run } from '#libs/emitter';
import { messageOf, type EventInput } from '#libs/events';
import { Decoder } from '#libs/formats';
import { textOf } from './replay.js';
import { STOP_REQUESTED } from './thread.js';

/** Milliseconds for which the page's last event waits for the run to be stored. */
const STORE_TIMEOUT = 10_000;

export class Recording {
  private readonly decoder = new Decoder('ag-ui');
  private finalizer = createRunEventFinalizer();
  private hasStarted = false;
  private stopRequested = false;
  private ending: BaseEvent | undefined;
  /** Why the run takes no more events. */
  private refusal: unknown;

  /** `known` has the ids of the messages that the thread's earlier runs hold. */
  constructor(
    private readonly run: Run,
    private readonly request: AgentRunnerRunRequest,
    private readonly known: Set<string>,
    private readonly send: (event: BaseEvent) => void,
  ) {}

  async record(client: Client): Promise<void> {
    const { agent, input } = this.request;
    const listening = new AbortController();
    // Using the signal also sends the keep-alives, without which the run fails.
    const { signal } = this.run;
    signal.addEventListener('abort', () => this.abandon(signal.reason), { signal: listening.signal });
    // If this fails, whoever asks for a stop falls back on a cancel.
    this.listenForStop(client, listening.signal).catch(() => undefined);
    let interruptionMessage: string | undefined;
    try {
      await agent.runAgent(input, { onEvent: ({ event }) => this.take(event) });
    } catch (error) {
      interruptionMessage = messageOf(error);
    }
    listening.abort();
    const { stopRequested } = this;
    if (stopRequested && !this.hasStarted)
      this.take({ type: 'RUN_STARTED', threadId: this.request.threadId, runId: input.runId } as BaseEvent);
    const { protocolVersion } = input;
    for (const event of this.finalizer.finalize({ stopRequested, protocolVersion, interruptionMessage }))
      this.take(event);
    await this.end(this.ending!);
  }

  private async listenForStop(client: Client, signal: AbortSignal): Promise<void> {
    for await (const { type } of client.events(this.run.id, { types: [STOP_REQUESTED], signal })) {
      if (String(type) !== STOP_REQUESTED) continue;
      this.stopRequested = true;
      return this.request.agent.abortRun();
    }
  }

  /** Nothing more can be stored, so not even an agent that ignores `abortRun` is heard any longer. */
  private abandon(reason: unknown): void {
    if (reason instanceof RunEndedError && reason.runStatus === 'cancelled') this.stopRequested = true;
    else this.refusal ??= reason;
    const { agent } = this.request;
    const abort = async (): Promise<void> => agent.abortRun();
    void Promise.allSettled([abort(), agent.detachActiveRun()]);
  }

  private take(given: BaseEvent): void {
    const type: string = given.type;
    if (this.ending) return type === 'RUN_STARTED' ? this.goOn(this.ending, given) : undefined;
    const event = type === 'RUN_STARTED' ? this.withNewMessages(given) : given;
    this.finalizer.observe(event);
    if (type === 'RUN_FINISHED' || type === 'RUN_ERROR') return void (this.ending = event);
    this.hasStarted = true;
    this.send(event);
    this.store(() => [...this.decoder.push(event), ...(type === 'RUN_STARTED' ? userMessages(event) : [])]);
  }

  /** An agent or its middleware may answer one request with several of AG-UI's runs. They are stored as one. */
  private goOn(ending: BaseEvent, started: BaseEvent): void {
    this.ending = undefined;
    this.finalizer = createRunEventFinalizer();
    this.finalizer.observe(started);
    this.send(ending);
    this.send(started);
  }

  /** A page sends the whole conversation with each run, and only what is new in it is kept. */
  private withNewMessages(started: BaseEvent): BaseEvent {
    const input = (started.input as RunAgentInput | undefined) ?? this.request.input;
    return { ...started, input: { ...input, messages: input.messages.filter(({ id }) => !this.known.has(id)) } };
  }

  private store(events: () => unknown[]): void {
    if (this.refusal || this.run.signal.aborted) return;
    try {
      for (const event of events()) this.run.emit(event as EventInput);
    } catch (error) {
      this.abandon(error);
    }
  }

  /** The page hears of the ending once it is stored, since it may start the next run at once, in another process. */
  private async end(ending: BaseEvent): Promise<void> {
    // Agents report an abort in many ways, some as an error.
    this.store(() => (this.stopRequested ? [{ type: 'run.cancelled' }] : this.decoder.push(ending)));
    if (this.refusal) this.run.fail(this.refusal).catch(() => undefined);
    try {
      await this.run.flush(STORE_TIMEOUT);
    } catch (error) {
      // After a timeout the emitter goes on trying.
      const wasCancelled = error instanceof RunEndedError && error.runStatus === 'cancelled';
      if (!wasCancelled && !(error instanceof FlushTimeoutError)) this.refusal ??= error;
    }
    this.send(this.refusal ? runError(this.refusal) : ending);
  }
}

/** For the chat's messages, title and search. They are marked as implied, since `RUN_STARTED` has them for AG-UI. */
function userMessages(started: BaseEvent): EventInput[] {
  const source = { format: 'ag-ui', type: 'RUN_STARTED', implied: true };
  return (started.input as { messages: Message[] }).messages
    .filter(({ role }) => role === 'user')
    .map(({ id, role, content }) => ({ type: 'message.received', data: { id, role, text: textOf(content) }, source }));
}

export function runError(error: unknown): BaseEvent {
  const { code } = error as { code?: unknown };
  const message = `The thread cannot be kept or read. ${messageOf(error)}`;
  return { type: 'RUN_ERROR', message, code: typeof code === 'string' ? code : 'unavailable' } as BaseEvent;
}
