// This module reads what a new attempt is told: the last checkpoint, and the questions since with their answers.
import type { Envelope } from '../event/envelope.js';
import { isObject, numberOf, type JsonObject } from '../json/exact-json.js';
import { attemptOf } from './attempts.js';
import { eventsBetween, type ReadEvents } from './news.js';
import type { RunState } from './run-state.js';

export interface EarlierQuestion {
  /** Of its `input.requested`, whose `data` this is. */
  sequence: number;
  data: JsonObject;
  question_digest?: string;
  /** Its `input.provided` or `input.expired`; null while it is open. */
  closing: Envelope | null;
}

/** Numbers that a double would change are ExactNumbers, so write it with `stringifyJson`. */
export interface Resumption {
  attempt: number;
  /** Of the event that began the attempt. */
  sequence: number;
  checkpoint: { name: unknown; data?: unknown } | null;
  /** Those since the checkpoint, by position. */
  questions: EarlierQuestion[];
}

/** `state` is the run's as the takeover left it. */
export async function readResumption(state: RunState, read: ReadEvents): Promise<Resumption> {
  const { began = state.sequence, progress } = state.attempt ?? {};
  const [checkpoint, questions] = await Promise.all([
    readCheckpoint(progress?.checkpoint ?? 0, read),
    readQuestions(state, read),
  ]);
  return { attempt: attemptOf(state), sequence: began, checkpoint, questions };
}

async function readCheckpoint(sequence: number, read: ReadEvents): Promise<Resumption['checkpoint']> {
  for await (const { envelope } of eventsBetween(Math.max(sequence - 1, 0), sequence, read)) {
    const { name = null, data } = isObject(envelope.data) ? envelope.data : {};
    return { name, data };
  }
  return null;
}

async function readQuestions(state: RunState, read: ReadEvents): Promise<EarlierQuestion[]> {
  const asked = state.attempt?.progress?.asked;
  if (!asked) return [];
  // An older release that stores an answer notes it among the questions alone.
  const last = Math.max(asked[1], ...(state.questions ?? []).map(([, closing]) => closing));
  const questions: EarlierQuestion[] = [];
  const open = new Map<unknown, EarlierQuestion[]>();
  for await (const event of eventsBetween(asked[0] - 1, last, read)) {
    if (!event.type.startsWith('input.')) continue;
    const { type, sequence, envelope } = event;
    const { data, question_digest } = envelope;
    if (!isObject(data) || typeof data.request_id !== 'string') continue;
    const askings = open.get(data.request_id) ?? [];
    if (type === 'input.requested') {
      const question = { sequence, data, ...(question_digest && { question_digest }), closing: null };
      const position = numberOf((envelope as { position?: unknown }).position) ?? -1;
      questions[position in questions ? position : questions.length] = question;
      open.set(data.request_id, [...askings, question]);
    } else if (type === 'input.provided' || type === 'input.expired') {
      for (const question of askings) question.closing = envelope;
      open.delete(data.request_id);
    }
  }
  return questions;
}
