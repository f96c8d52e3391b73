/** Streams a chat's running run to AG-UI's client, for which a question is an interrupt and `resume` its answer. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import { of, takeWhile } from 'rxjs';
import { findQuestion, hasCode, idOf, newEventId, quote, RunfeedError } from '#libs/events';
import type { JsonObject } from '#libs/events';
import { answerOf, interrupting, requestedIds, resumeEntries, type ResumeEntry } from '#libs/formats';
import { RunReader } from '#libs/reader';
import type { Credential } from '../credentials/credential.js';
import { existingHead } from '../http/existing-run.js';
import { Query } from '../http/query.js';
import { RequestAnswers } from '../stream/request-answers.js';
import { runFrames } from '../stream/run-frames.js';
import { Streamer } from '../stream/streamer.js';
import { View } from '../stream/view.js';
import { ChatFinder } from './chat-finder.js';

@Injectable()
export class AgUiChat {
  constructor(
    private readonly runReader: RunReader,
    private readonly finder: ChatFinder,
    private readonly streamer: Streamer,
    private readonly answers: RequestAnswers,
  ) {}

  /** `input` is the client's `RunAgentInput`, which a GET lacks. */
  async serve(
    chatId: string,
    input: JsonObject | undefined,
    credential: Credential,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    const { threadId = chatId, runId } = requestedIds(input ?? {});
    const resume = resumeEntries(input?.resume);
    const open = new Set<number>();
    const reading = { threadId, runId, resumesAfter: 0, isOpen: (at: number) => at > seen || open.has(at) };
    const { format, isInterrupted } = interrupting(reading);
    const view = new View(new Query(request), format);

    const key = await this.finder.activeRun(chatId, credential);
    if (key === undefined) {
      if (resume[0]) throw noQuestion(resume[0]);
      if (!input) return void response.writeHead(204, { 'cache-control': 'no-store' }).end();
      return this.streamer.serve(request, response, credential, () => of(emptyRun(threadId, runId ?? newEventId())));
    }
    // Read before answering, since the agent may then ask again under the same id.
    const { state } = await existingHead(this.runReader.history, key);
    for (const entry of resume) {
      const [, , asked = 0] = findQuestion(state, entry.interruptId) ?? [];
      await this.answers
        .store(key, state, [[entry.interruptId, answerOf(entry)]], credential)
        .catch((error: unknown) => {
          // Another device came first, or the time ran out. The stream shows what followed.
          if (!hasCode(error, 'already_answered')) throw error;
        });
      reading.resumesAfter = Math.max(reading.resumesAfter, asked);
    }
    const seen = state.sequence;
    for (const [id, closing, asked = 0] of state.questions ?? [])
      if (closing === 0 && !resume.some(({ interruptId }) => interruptId === id)) open.add(asked);
    response.setHeader('runfeed-run-id', encodeURIComponent(idOf(key)));
    this.streamer.serve(request, response, credential, (connection) =>
      runFrames(this.runReader, key, { cursor: { after: 0 }, view, credential }, connection).pipe(
        takeWhile(() => !isInterrupted(), true),
      ),
    );
  }
}

function noQuestion({ interruptId }: ResumeEntry): RunfeedError {
  return new RunfeedError('question_not_found', `No running run of this chat asks ${quote(interruptId)}.`);
}

/** `HttpAgent` takes a 204 for a fault. */
function emptyRun(threadId: string, runId: string): string {
  const frame = (type: string): string => `data: ${JSON.stringify({ type, threadId, runId })}\n\n`;
  return frame('RUN_STARTED') + frame('RUN_FINISHED');
}
