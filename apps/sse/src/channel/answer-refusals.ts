/** Decides whether a question takes an answer, and tells a late one what came first. */
import { eventsBetween, findQuestion, hasCode, idOf, isObject, quote, runEnded, RunfeedError } from '#libs/events';
import { stringifyJson, type JsonObject, type RunKey, type RunState } from '#libs/events';
import type { History } from '#libs/reader';

const SHOWN_LENGTH = 200;

export interface Answering {
  key: RunKey;
  requestId: string;
  /** The sequence of the `input.requested` that the person saw, if they say. */
  asked?: number;
}

export function checkAnswerable({ key, requestId, asked = Infinity }: Answering, state: RunState): void {
  const [, closing, opened = 0] = findQuestion(state, requestId) ?? [];
  if (closing || opened > asked) {
    const detail = `Question ${quote(requestId)} was already answered, or has expired.`;
    throw new RunfeedError('already_answered', detail, { sequence: closing || opened });
  }
  if (state.status !== 'running') throw runEnded(idOf(key), state);
  if (closing === undefined)
    throw new RunfeedError('question_not_found', `This run has no question ${quote(requestId)}.`);
}

/** Adds the first answer to an `already_answered`. If that cannot be read, the refusal stands as it is. */
export async function withFirstAnswer(error: unknown, answering: Answering, history: History): Promise<unknown> {
  if (!hasCode(error, 'already_answered')) return error;
  const first = await findClosing(answering, Number(error.details.sequence), history).catch(() => undefined);
  if (!first) return error;
  const { sequence, type, data } = first;
  const question = `Question ${quote(answering.requestId)}`;
  if (type === 'input.expired')
    return new RunfeedError(error.code, `${question} has expired.`, { sequence, outcome: 'expired' });
  const { value, actor } = data;
  const json = stringifyJson(value ?? null);
  const shown = json.length > SHOWN_LENGTH ? `${json.slice(0, SHOWN_LENGTH)}…` : json;
  const detail = `${question} was already answered with ${shown}${actor ? ` by ${quote(actor)}` : ''}.`;
  return new RunfeedError(error.code, detail, { sequence, outcome: 'answered', value, actor });
}

async function findClosing(
  { key, requestId, asked = Infinity }: Answering,
  latest: number,
  history: History,
): Promise<{ sequence: number; type: string; data: JsonObject } | undefined> {
  const after = Math.min(asked, latest - 1);
  for await (const event of eventsBetween(after, latest, async (from) => (await history.page(key, from)).events)) {
    const { sequence, type } = event;
    if (type !== 'input.provided' && type !== 'input.expired') continue;
    const { data } = event.envelope;
    if (isObject(data) && data.request_id === requestId) return { sequence, type, data };
  }
  return undefined;
}
