/** Stores the answers that come in the body of a request for a run's stream, as LangGraph's and AG-UI's `resume` do. */
import { Injectable } from '@nestjs/common';
import {
  draftFromJson,
  findQuestion,
  idOf,
  isObject,
  openQuestions,
  runNotFound,
  type JsonObject,
  type RunKey,
  type RunState,
} from '#libs/events';
import type { Answers } from '#libs/formats';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { checkAnswerable } from '../channel/answer-refusals.js';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { Quotas } from '../limits/quotas.js';

@Injectable()
export class RequestAnswers {
  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
    private readonly quotas: Quotas,
  ) {}

  /** Stores what a format reads as answers. Gives the sequence that they follow; nothing if the run has nothing to answer. */
  async storeFrom(key: RunKey, answers: Answers, credential: Credential): Promise<number | undefined> {
    const state = (await this.runReader.history.head(key))?.state;
    if (!state?.questions || state.deleted) return undefined;
    authorizeRun(credential, 'read', idOf(key), state);
    const given = answers(
      await this.openIn(key, state),
      state.questions.map(([id]) => id),
    );
    if (given.length === 0) return undefined;
    await this.store(key, state, given, credential);
    return state.sequence;
  }

  /** Stores all of them or none, as answers to the questions as they were asked in `state`. */
  async store(key: RunKey, state: RunState, given: ReturnType<Answers>, credential: Credential): Promise<void> {
    const runId = idOf(key);
    const { actor } = credential;
    const events = given.map(([request_id, value]) =>
      draftFromJson(runId, { type: 'input.provided', data: { request_id, value, actor } }),
    );
    const admit = this.quotas.admission(credential, key, events);
    await this.log.append(key, {
      events,
      guard: (run) => {
        authorizeRun(credential, 'answer', runId, run?.state);
        if (!run) throw runNotFound(runId);
        return true;
      },
      unlessRepeated: (run, notYetStored) => {
        for (const [requestId] of given) {
          const [, , asked = 0] = findQuestion(state, requestId) ?? [];
          checkAnswerable({ key, requestId, asked }, run!.state);
        }
        admit?.(run, notYetStored);
      },
    });
  }

  /** The open questions as they were first asked, oldest first. */
  private async openIn(key: RunKey, state: RunState): Promise<JsonObject[]> {
    const open = new Map<unknown, number>(openQuestions(state).map(([id, , opened = 1]) => [id, opened]));
    const questions: JsonObject[] = [];
    if (state.status !== 'running' || open.size === 0) return questions;
    for await (const { events } of this.runReader.history.pages(key, Math.min(...open.values()) - 1, state.sequence)) {
      for (const { sequence, envelope } of events.filter(({ type }) => type === 'input.requested')) {
        const { data } = envelope;
        if (!isObject(data) || sequence < (open.get(data.request_id) ?? Infinity)) continue;
        open.delete(data.request_id);
        questions.push(data);
      }
      if (open.size === 0) break;
    }
    return questions;
  }
}
