/** This module lets a page send its answers to tool approvals only if no other tab or person has answered first. */
import { ClientError } from '../error.js';
import type { Http } from '../http.js';
import { delay } from '../outage.js';
import { chatPath } from './requests.js';
import { timeoutSignal } from './signals.js';
import type { SendRequest, ToolPart, UiMessage } from './types.js';

/** Well within the 10 seconds for which the server holds a claim. */
const RENEW_MS = 3_000;
const TIMEOUT_MS = 10_000;
/** How long a run may take to show itself, if the route began it and its response was lost. */
const DOUBT_MS = 1_000;

type Request = Pick<SendRequest<UiMessage>, 'chatId' | 'messages' | 'messageId'>;

export class ApprovalClaims {
  readonly #http: Http;
  /** Of a claim that the server may still hold. With it the page can answer again at once. */
  #failedId: string | undefined;

  constructor(http: Http) {
    this.#http = http;
  }

  /** Calls `send` if the request's answers count, and rejects with `already_answered` if they do not. */
  async guard<Result>(request: Request, runIds: string[], send: () => Promise<Result>): Promise<Result> {
    const answers = answersIn(request).map(({ approval }) => approval!);
    if (answers.length === 0) return send();
    const claim_id = this.#failedId ?? `${Math.random()}${Math.random()}`;
    this.#failedId = undefined;
    const ids = (answer: boolean): string[] => answers.filter((each) => each.approved === answer).map(({ id }) => id);
    const post = (state: string): Promise<unknown> =>
      this.#http(`${chatPath(request.chatId)}/approvals`, {
        method: 'POST',
        body: { claim_id, approved: ids(true), denied: ids(false), state },
        runIds,
        keepalive: true,
        signal: timeoutSignal(TIMEOUT_MS),
      });

    try {
      await post('sending');
    } catch (error) {
      // A token without the scope `answer`, or a server without the route, leaves the decision to the app.
      if (error instanceof ClientError && (error.status === 403 || error.status === 404)) return send();
      this.#failedId = claim_id;
      throw error;
    }

    let reported: Promise<unknown> = Promise.resolve();
    const report = (state: string): Promise<unknown> => (reported = reported.then(() => post(state)).catch(() => {}));
    const renewal = setInterval(() => void report('sending'), RENEW_MS);
    try {
      const result = await send().finally(() => clearInterval(renewal));
      void report('sent');
      return result;
    } catch (error) {
      this.#failedId = claim_id;
      if (error instanceof TypeError) await delay(DOUBT_MS);
      await report('withdrawn');
      throw error;
    }
  }
}

/** The answers that a request would have the app act on. */
function answersIn({ messages, messageId }: Request): ToolPart[] {
  return answersOf(messages.find(({ id }) => id === messageId) ?? messages.at(-1));
}

/** The SDK takes them from the message's last step. */
function answersOf(message: UiMessage | undefined): ToolPart[] {
  const parts: ToolPart[] = message?.parts ?? [];
  const lastStep = parts.slice(parts.findLastIndex(({ type }) => type === 'step-start') + 1);
  return lastStep.filter(({ state, approval }) => state === 'approval-responded' && !approval?.isAutomatic);
}

/**
 * The SDK acts on answers only in the last message, so theirs goes after any that were sent to the running agent.
 * It refuses a conversation with an earlier answer that was never acted on, so that one goes as unanswered.
 */
export function messagesForApp(request: Request): UiMessage[] {
  const { messages, messageId } = request;
  const answered = messages.find(({ id }) => id === messageId) ?? messages.at(-1);
  const stranded = messages.flatMap((message) => (message === answered ? [] : answersOf(message)));
  const sent = withoutAnswers(
    messages.map(withAnswersFromOutcomes),
    stranded.filter(({ providerExecuted }) => !providerExecuted),
  );
  const isLastAnswer = answered === messages.findLast(({ role }) => role === 'assistant');
  if (!answered || !isLastAnswer || answersOf(answered).length === 0) return sent;
  return [...sent.filter(({ id }) => id !== answered.id), withAnswersFromOutcomes(answered)];
}

/** The SDK refuses an outcome whose approval does not agree with it, as when the answer that counted came from elsewhere. */
function withAnswersFromOutcomes(message: UiMessage): UiMessage {
  const agree = (part: ToolPart): ToolPart =>
    part.approval && part.state?.startsWith('output-')
      ? { ...part, approval: { ...part.approval, approved: part.state !== 'output-denied' } }
      : part;
  return { ...message, parts: message.parts.map(agree) };
}

/** `shown`, in which the approvals that the request answered are open again. Nothing if it answered none. */
export function withAnswersUndone(shown: UiMessage[], request: Request): UiMessage[] | undefined {
  const answers = answersIn(request);
  return answers.length > 0 ? withoutAnswers(shown, answers) : undefined;
}

function withoutAnswers(messages: UiMessage[], answers: ToolPart[]): UiMessage[] {
  if (answers.length === 0) return messages;
  const ids = new Set(answers.map(({ approval }) => approval?.id));
  const undo = (part: ToolPart): ToolPart =>
    part.state === 'approval-responded' && part.approval && ids.has(part.approval.id)
      ? { ...part, state: 'approval-requested', approval: { ...part.approval, approved: undefined, reason: undefined } }
      : part;
  return messages.map((message) => ({ ...message, parts: message.parts.map(undo) }));
}
