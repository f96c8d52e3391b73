// This module holds what one attempt at a run knows of the earlier ones: the last checkpoint, and the questions since.
import { draftToJson, parseToJsValues, quote, type Draft, type Envelope, type Warning } from '#libs/events';
import { isSameQuestion, withFields, type StoredQuestion } from './same-question.js';

export interface Checkpoint {
  name: string;
  data?: unknown;
}

export interface EarlierQuestion extends StoredQuestion {
  sequence: number;
  closing: Envelope | null;
}

export interface AttemptStart {
  attempt: number;
  checkpoint: Checkpoint | null;
  /** Those since the checkpoint, by position. */
  questions: EarlierQuestion[];
}

/** What an attempt needs of its `Producer`. */
export interface AttemptOutput {
  send(event: Draft): void;
  expire(question: EarlierQuestion): void;
  warn(warning: Warning): void;
}

const FIRST: AttemptStart = { attempt: 1, checkpoint: null, questions: [] };

/** Every question and checkpoint of a handle is sent through here, so that it counts them as the log does. */
export class Attempt {
  readonly number: number;
  /** This attempt's own stays encoded until it is asked for. */
  private checkpoint: Checkpoint | Draft | undefined;
  /** By position. One that this attempt has reached or expired leaves a gap. */
  private earlier: (EarlierQuestion | undefined)[];
  /** How many questions were asked since the last checkpoint. */
  private position = 0;

  constructor(
    private readonly runId: string,
    private readonly output: AttemptOutput,
    private readonly agentRedacts: boolean,
    { attempt, checkpoint, questions }: AttemptStart = FIRST,
  ) {
    this.number = attempt;
    this.checkpoint = checkpoint ?? undefined;
    this.earlier = [...questions];
  }

  get lastCheckpoint(): Checkpoint | undefined {
    if (this.checkpoint && 'ownId' in this.checkpoint) this.checkpoint = dataOf(this.checkpoint) as Checkpoint;
    return this.checkpoint as Checkpoint | undefined;
  }

  /** No later attempt will come back to the questions before a checkpoint. */
  sendCheckpoint(event: Draft): void {
    for (const position of this.earlier.keys()) {
      const { closing, data } = this.discard(position) ?? {};
      if (closing?.type !== 'input.provided') continue;
      const detail = `The answer to question ${quote(data?.request_id)} is unused: a checkpoint came before it was asked again.`;
      this.output.warn({ code: 'answer_unused', detail });
    }
    this.output.send(event);
    [this.checkpoint, this.earlier, this.position] = [event, [], 0];
  }

  /** Sends nothing, and gives the earlier question, if the one at this position said the same. */
  sendQuestion(event: Draft, isIdGenerated: boolean): EarlierQuestion | undefined {
    const { earlier, position, agentRedacts } = this;
    const candidate = earlier[position];
    const isSame = candidate && isSameQuestion(candidate, event, { isIdGenerated, agentRedacts });
    if (isSame) earlier[position] = undefined;
    else this.sendNew(event);
    this.position++;
    return isSame ? candidate : undefined;
  }

  private sendNew(event: Draft): void {
    const { earlier, position } = this;
    if (position >= earlier.length) return this.output.send(event);
    // An open question under the same id would be joined, and its answer would reach this one.
    for (const [at, question] of earlier.entries())
      if (at === position || (question?.data.request_id === event.requestId && !question?.closing)) this.discard(at);
    this.output.send(withFields(this.runId, event, { position }));
  }

  private discard(position: number): EarlierQuestion | undefined {
    const question = this.earlier[position];
    this.earlier[position] = undefined;
    if (question && !question.closing) this.output.expire(question);
    return question;
  }
}

function dataOf(event: Draft): unknown {
  return (parseToJsValues(draftToJson(event)) as Envelope).data;
}
