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
    return this.act('Not sent', () => (isBusy ? this.#runs.steer(text) : this.#ask(text)));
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
      this.fail(whenFailed, cause);
      return false;
    } finally {
      this.#change({ pending: (this.#pending = false) });
    }
  }

  fail(outcome: string, cause: unknown): void {
    this.#change({ failure: new Error(`${outcome}: ${reasonOf(cause)}`, { cause }) });
  }

  async #ask(text: string): Promise<void> {
    const chat = this.#chat;
    if (await this.#runs.isAnswering()) throw new Error('An answer is under way. Send it again to steer that.');
    const id = chat.generateId();
    const started = this.#runs.nextStart().then(() => true);
    const message: TextMessage = { id, role: 'user', parts: [{ type: 'text', text }] };
    const finished = chat.sendMessage(message as never).then(() => false);
    if (await Promise.race([started, finished])) return;
    const { error = new Error('It was stopped.') } = chat;
    chat.messages = chat.messages.filter((each) => each.id !== id);
    chat.clearError();
    throw error;
  }
}

function reasonOf(cause: unknown): string {
  if (!(cause instanceof Error)) return String(cause);
  const isNetwork =
    cause.name === 'TimeoutError' || (cause instanceof TypeError && /fetch|network|load failed/i.test(cause.message));
  return isNetwork ? 'The server cannot be reached. Try again.' : cause.message;
}
