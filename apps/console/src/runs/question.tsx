// This module shows a question that an agent asked, and sends the answer.
import type { VNode } from 'preact';
import type { RunSnapshot } from '#libs/client';
import { useSession } from '../session.js';
import { asText } from '../shared/format.js';
import { useAction } from '../shared/requests.js';
import { Json } from '../shared/json.js';
import { Alert, onSubmitted } from '../shared/widgets.js';

export function Question({ runId, question }: { runId: string; question: RunSnapshot['questions'][number] }): VNode {
  const { client, may } = useSession();
  const action = useAction();
  const { request_id, kind, prompt, expires_at, choices, ...details } = question as Record<string, unknown>;
  const isApproval = kind === 'approval' || kind === 'permission';
  const answer = (value: unknown): void => action.run(() => client.answer(runId, String(request_id), value));
  return (
    <section class="question" aria-label="Question">
      <div class="prompt">
        <h3>{isApproval ? 'Waiting for approval' : 'Waiting for an answer'}</h3>
        <p>{asText(prompt ?? request_id)}</p>
      </div>
      {may('answer') && (
        <fieldset class="actions" disabled={action.busy}>
          {isApproval ? (
            <>
              <button onClick={() => answer(false)}>Deny</button>
              <button class="primary" onClick={() => answer(true)}>
                Approve
              </button>
            </>
          ) : Array.isArray(choices) && choices.length > 0 ? (
            choices.map((choice) => <button onClick={() => answer(choice)}>{asText(choice)}</button>)
          ) : (
            <form class="actions" onSubmit={onSubmitted(({ value }) => answer(value))}>
              <input name="value" aria-label="Answer" autocomplete="off" required />
              <button class="primary">Send</button>
            </form>
          )}
        </fieldset>
      )}
      {Object.keys(details).length > 0 && <Json title="Details" value={details} />}
      <Alert message={action.error} />
    </section>
  );
}
