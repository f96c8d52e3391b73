/** This module does what a person asks of a followed chat, once for each gesture, and says why if it cannot. */
import { delay } from '../outage.js';
import type { Change } from '../subscribable.js';
import type { ApprovalAnswer, ControlledChat, FollowSnapshot, TextMessage } from './types.js';

/** Longer than a double click, whose second half may land on the next approval. */
const ANSWER_PAUSE_MS = 700;

export const NOT_FOLLOWED: FollowSnapshot = {
  loaded: false,
  hasOlder: false,
  marks: {},
  runIds: {},
  steering: [],
  pending: false,
  connection: 'connecting',
};

/** What the transport knows of the chat's runs. */
export interface ChatRuns {
  /** Whether a run is under way that the page has not stopped. Rejects if Runfeed cannot say. */
  isAnswering(): Promise<boolean>;
  steer(text: string): Promise<void>;
  /** Resolves when the app's route next starts a run. */
  nextStart(): Promise<void>;
}

/** The request has left, so it may have had its effect. */
class Unconfirmed extends Error {}

export class ChatControls {
  readonly #chat: ControlledChat;
  readonly #runs: ChatRuns;
  readonly #change: Change<FollowSnapshot>;
  #pending = false;

  constructor(chat: ControlledChat, runs: ChatRuns, change: Change<FollowSnapshot>) {
    this.#chat = chat;
    this.#runs = runs;
    this.#change = change;
  }

  send(text: string): Promise<boolean> {
    const { status } = this.#chat;
    const isBusy = status === 'submitted' || status === 'streaming';
    return this.act('Not sent', () => (isBusy ? this.#runs.steer(text).catch(throwAfterSending) : this.#ask(text)));
  }

  answer(answer: ApprovalAnswer): Promise<boolean> {
    return this.act('Not answered', async () => {
      await Promise.all([this.#chat.addToolApprovalResponse(answer), delay(ANSWER_PAUSE_MS)]);
    });
  }

  /** Resolves to whether the action was done. One that comes during another is not. */
  async act(whenFailed: string, action: () => Promise<unknown>): Promise<boolean> {
    if (this.#pending) return false;
    this.#change({ pending: (this.#pending = true), failure: undefined });
    try {
      await action();
      return true;
    } catch (cause) {
      if (cause instanceof Unconfirmed) this.fail('Not confirmed', cause.cause);
      else this.fail(whenFailed, cause);
      return false;
    } finally {
      this.#change({ pending: (this.#pending = false) });
    }
  }

  fail(outcome: string, cause: unknown): void {
    this.#change({ failure: new Error(`${outcome}: ${reasonOf(cause)}`, { cause }) });
  }

  clearFailure(): void {
    this.#change({ failure: undefined });
  }

  async #ask(text: string): Promise<void> {
    const chat = this.#chat;
    if (await this.#runs.isAnswering()) throw new Error('An answer is under way. Send it again to steer that.');
    const id = chat.generateId();
    const started = this.#runs.nextStart().then(() => true);
    const message: TextMessage = { id, role: 'user', parts: [{ type: 'text', text }] };
    const finished = chat.sendMessage(message as never).then(() => false);
    if (await Promise.race([started, finished])) return;
    const { error } = chat;
    chat.messages = chat.messages.filter((each) => each.id !== id);
    chat.clearError();
    if (error) throwAfterSending(error);
    throw new Unconfirmed('', { cause: 'It was stopped.' });
  }
}

function throwAfterSending(cause: unknown): never {
  throw isNetworkFailure(cause) ? new Unconfirmed('', { cause }) : cause;
}

function isNetworkFailure(cause: unknown): boolean {
  if (cause instanceof TypeError) return /fetch|network|load failed/i.test(cause.message);
  return cause instanceof Error && cause.name === 'TimeoutError';
}

function reasonOf(cause: unknown): string {
  if (isNetworkFailure(cause)) return 'The server cannot be reached. Try again.';
  return cause instanceof Error ? cause.message : String(cause);
}
