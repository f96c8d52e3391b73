// This module shows the questions that agents ask, sends the answers, and says what became of each.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { ClientError, type AskedQuestion } from '#libs/client';
import { useSession } from '../session.js';
import { asText, count, moment } from '../shared/format.js';
import { useAction } from '../shared/requests.js';
import { Json } from '../shared/json.js';
import { Alert, onSubmitted } from '../shared/widgets.js';
import { describeOutcome, optionsOf, promptOf } from './question-texts.js';

const SHOWN = 100;
const TOO_LATE = new Set(['already_answered', 'run_ended']);

interface Card {
  /** An agent may use a `request_id` again, so a card is known by its run and sequence. */
  id: string;
  runId: string;
  asked: AskedQuestion;
}

/** The open questions. One that was answered here stays until its answer is known to count, or is dismissed. */
export function Questions({ runs }: { runs: { run_id: string; asked: AskedQuestion[] }[] }): VNode {
  const [held, setHeld] = useState<Card[]>([]);
  const [limit, setLimit] = useState(SHOWN);
  const open = runs.flatMap(({ run_id, asked }) =>
    asked.filter(({ status }) => status === 'open').map((each) => cardOf(run_id, each)),
  );
  const closed = held.filter(({ id }) => !open.some((card) => card.id === id));
  const cards = [...closed, ...open.slice(0, limit)].sort((a, b) => a.asked.sequence - b.asked.sequence);
  const hold = (card: Card, isHeld: boolean): void =>
    setHeld((before) => [...before.filter(({ id }) => id !== card.id), ...(isHeld ? [card] : [])]);
  return (
    <div class="questions" aria-live="polite">
      {open.length > 1 && <p class="muted">{count(open.length, 'open question')}</p>}
      {cards.map((card) => (
        <Question key={card.id} card={card} isOpen={!closed.includes(card)} onHold={(isHeld) => hold(card, isHeld)} />
      ))}
      {open.length > limit && <button onClick={() => setLimit(limit + SHOWN)}>Show more questions</button>}
    </div>
  );
}

function cardOf(runId: string, asked: AskedQuestion): Card {
  return { id: `${asked.sequence} ${runId}`, runId, asked };
}

interface QuestionProps {
  card: Card;
  isOpen: boolean;
  onHold(this: void, isHeld: boolean): void;
}

function Question({ card: { runId, asked }, isOpen, onHold }: QuestionProps): VNode {
  const { client, may } = useSession();
  const action = useAction();
  const [isSent, setSent] = useState(false);
  const [refusal, setRefusal] = useState<string>();
  const { request_id, kind, prompt, expires_at, choices, ...details } = asked.question;
  const answer = (value: unknown): void =>
    action.run(async () => {
      onHold(true);
      try {
        await client.answer(runId, asText(request_id), value, asked);
        setSent(true);
        onHold(false);
      } catch (error) {
        if (!(error instanceof ClientError && TOO_LATE.has(error.code))) throw error;
        setRefusal(`Your answer came too late, and does not count. ${error.message}`);
      }
    });
  const isOver = refusal !== undefined || (!isOpen && !action.busy);
  const waiting = kind === 'approval' || kind === 'permission' ? 'Waiting for approval' : 'Waiting for an answer';
  return (
    <section class="question" aria-label="Question">
      <div class="prompt">
        <h3>{isOver ? 'Closed' : waiting}</h3>
        <p>{promptOf(asked.question)}</p>
      </div>
      {isOver && !isOpen && <button onClick={() => onHold(false)}>Dismiss</button>}
      {!isOver && may('answer') && (
        <fieldset class="actions" disabled={action.busy || isSent}>
          <Controls question={asked.question} onAnswer={answer} />
        </fieldset>
      )}
      {Object.keys(details).length > 0 && <Json title="Details" value={details} />}
      <Alert message={refusal ?? action.error} />
    </section>
  );
}

interface ControlsProps {
  question: AskedQuestion['question'];
  onAnswer(this: void, value: unknown): void;
}

function Controls({ question, onAnswer }: ControlsProps): VNode {
  const options = optionsOf(question);
  if (options.length === 0)
    return (
      <form class="actions" onSubmit={onSubmitted(({ value }) => onAnswer(value))}>
        <input name="value" aria-label="Answer" autocomplete="off" required />
        <button class="primary">Send</button>
      </form>
    );
  return (
    <>
      {options.map(({ label, value, isPrimary }) => (
        <button class={isPrimary ? 'primary' : undefined} onClick={() => onAnswer(value)}>
          {label}
        </button>
      ))}
    </>
  );
}

export function ClosedQuestion({ asked }: { asked: AskedQuestion }): VNode {
  return (
    <article class="closed-question">
      <h3>Question</h3>
      <p>{promptOf(asked.question)}</p>
      <p>
        <strong>{describeOutcome(asked)}</strong>{' '}
        <time class="muted" dateTime={asked.closed_at}>
          {moment(asked.closed_at!)}
        </time>
      </p>
    </article>
  );
}
