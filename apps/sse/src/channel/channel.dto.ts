/** Defines and checks the bodies of the channel's routes. */
import { ApiProperty } from '@nestjs/swagger';
import { ArrayMaxSize, IsArray, IsOptional, IsString } from 'class-validator';
import {
  checkAttemptNumber,
  checkInboxCursor,
  checkRunId,
  isObject,
  LIMITS,
  quote,
  type Askings,
  type InboxCursor,
} from '#libs/events';
import { Field } from '../api-docs/decorators.js';
import { OBJECT, TEXT } from '../api-docs/schemas.js';
import { invalidRequest } from '../http/respond.js';

export class WatchBody {
  @IsOptional()
  @IsString({ each: true })
  @ArrayMaxSize(LIMITS.channelRuns)
  @IsArray()
  watch?: string[];

  @IsOptional()
  @IsString({ each: true })
  @ArrayMaxSize(LIMITS.channelRuns)
  @IsArray()
  unwatch?: string[];
}

export class WatchResult {
  @Field(OBJECT, 'A problem for each run that may not be watched, by run id.') refused!: object;
}

export class ChecksBody {
  @ArrayMaxSize(LIMITS.channelRuns)
  @IsArray()
  @ApiProperty({
    type: 'array',
    items: {
      type: 'object',
      required: ['run_id'],
      properties: {
        run_id: TEXT,
        alive: { type: 'boolean' },
        attempt: { type: 'integer', minimum: 1, description: 'One that has ended gets `attempt_ended`.' },
        questions: { type: 'array', items: TEXT },
        asked: {
          type: 'array',
          items: { type: 'integer', minimum: 0 },
          description: 'For each question, the last sequence of the write that asked it.',
        },
        inbox: {
          oneOf: [
            { type: 'integer', minimum: 0 },
            { type: 'string', enum: ['unread'] },
          ],
          description: 'Asks for the messages to the agent that follow this sequence.',
        },
      },
    },
  })
  runs!: unknown[];
}

export class ChecksResult {
  @Field(
    { type: 'array', items: OBJECT },
    'For each item, in order: a `KeepaliveResult` with any `inbox`, or `{error}` with a problem.',
  )
  runs!: object[];
}

export function parseCheck(
  item: unknown,
): { runId: string; alive: boolean; attempt?: number; inbox?: InboxCursor } & Askings {
  if (!isObject(item)) throw invalidRequest(`An item of "runs" must be an object; got ${quote(item)}.`);
  const { run_id, alive = true, questions = [], asked, inbox, attempt, ...rest } = item;
  const [stray] = Object.keys(rest);
  if (stray !== undefined)
    throw invalidRequest(
      `There is no field ${quote(stray)}; the fields are run_id, alive, questions, asked, inbox, attempt.`,
    );
  if (typeof alive !== 'boolean') throw invalidRequest(`"alive" must be true or false; got ${quote(alive)}.`);
  const areIds = Array.isArray(questions) && questions.every((id) => typeof id === 'string');
  if (!areIds || questions.length > LIMITS.questions)
    throw invalidRequest(`"questions" must be a list of at most ${LIMITS.questions} request ids.`);
  const areSequences =
    Array.isArray(asked) && asked.every((sequence) => Number.isSafeInteger(sequence) && sequence >= 0);
  if (asked !== undefined && !(areSequences && asked.length === questions.length))
    throw invalidRequest('"asked" must be a list with one sequence for each of the "questions".');
  const cursor = inbox === undefined ? undefined : checkInboxCursor(inbox);
  return {
    runId: checkRunId(run_id),
    alive,
    attempt: checkAttemptNumber(attempt),
    inbox: cursor,
    questions,
    asked: asked as number[] | undefined,
  };
}
