// This module shows what people think of a run and its messages, and lets the user rate the run.
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { useSession } from '../session.js';
import { Dialog } from '../shared/dialog.js';
import { Field, Form } from '../shared/fields.js';
import { moment, score as formatScore } from '../shared/format.js';
import { usePoll } from '../shared/requests.js';

const POLL_INTERVAL = 3_000;
const SHOWN = 20;
const QUOTE_LENGTH = 200;

interface Feedback {
  message_id: string | null;
  score: number;
  comment: string | null;
  actor: string | null;
  updated_at: string;
}

interface Props {
  runId: string;
  textOf(this: void, messageId: string): string | undefined;
}

const feedbackPath = (runId: string): string => `/v1/runs/${encodeURIComponent(runId)}/feedback`;

export function FeedbackList({ runId, textOf, paused }: Props & { paused?: boolean }): VNode | null {
  const { data } = usePoll<{ data: Feedback[] }>(paused ? undefined : feedbackPath(runId), POLL_INTERVAL);
  const [limit, setLimit] = useState(SHOWN);
  if (!data?.data.length) return null;
  const subject = (messageId: string | null): string => {
    if (messageId === null) return 'the run';
    const text = textOf(messageId);
    return text ? `“${text.slice(0, QUOTE_LENGTH)}${text.length > QUOTE_LENGTH ? '…' : ''}”` : `message ${messageId}`;
  };
  return (
    <div class="feedback" role="group" aria-label="Feedback">
      {data.data.slice(0, limit).map(({ message_id, score, comment, actor, updated_at }) => (
        <article>
          <p class="name muted">
            <span class={`badge ${score > 0.5 ? 'completed' : score < 0.5 ? 'failed' : 'cancelled'}`}>
              Score {formatScore(score)}
            </span>{' '}
            for {subject(message_id)}
          </p>
          {comment && (
            <p class="comment" dir="auto">
              {comment}
            </p>
          )}
          <p class="muted">
            {actor && `${actor} · `}
            <time dateTime={updated_at}>{moment(updated_at)}</time>
          </p>
        </article>
      ))}
      {data.data.length > limit && <button onClick={() => setLimit(limit + 5 * SHOWN)}>Show older feedback</button>}
    </div>
  );
}

/** For a page of many runs, which asks only about those in view. */
export function FeedbackInView(props: Props): VNode {
  const box = useRef<HTMLDivElement>(null);
  const [isInView, setInView] = useState(false);
  useEffect(() => {
    const observer = new IntersectionObserver((entries) => setInView(entries.at(-1)!.isIntersecting));
    observer.observe(box.current!);
    return () => observer.disconnect();
  }, []);
  return (
    <div class="feedback-slot" ref={box}>
      <FeedbackList {...props} paused={!isInView} />
    </div>
  );
}

export function RateButton({ runId, onRated }: { runId: string; onRated(this: void): void }): VNode {
  const { client } = useSession();
  const [draft, setDraft] = useState<{ score: string; comment: string }>();
  const close = (): void => setDraft(undefined);
  const save = async (): Promise<void> => {
    const { score, comment } = draft!;
    await client.request('POST', feedbackPath(runId), { score: Number(score), comment: comment.trim() || undefined });
    close();
    onRated();
  };
  return (
    <>
      <button onClick={() => setDraft({ score: '1', comment: '' })}>Rate</button>
      {draft && (
        <Dialog title="Rate the run" onClose={close}>
          <Form submit="Save" onSubmit={save} onCancel={close}>
            <Field
              label="Score"
              hint="It replaces any that this key gave the run before."
              options={[
                ['1', 'Good (1)'],
                ['0', 'Bad (0)'],
              ]}
              value={draft.score}
              onChange={(score) => setDraft({ ...draft, score })}
            />
            <Field
              label="Comment"
              multiline
              value={draft.comment}
              onChange={(comment) => setDraft({ ...draft, comment })}
            />
          </Form>
        </Dialog>
      )}
    </>
  );
}
