// This module is the box that sends a message to a chat's running agent.
import type { VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import { useSession } from '../session.js';
import { useAction } from '../shared/requests.js';
import { Alert, onSubmitted } from '../shared/widgets.js';
import { useDraft } from './use-draft.js';

const NONE_RUNNING = 'No agent is running in this chat, so nobody would read a message. Your app starts the next run.';

interface Props {
  chatId: string;
  /** The ids of the runs that can take a message, oldest first. Absent until that is known. */
  running?: string[];
}

export function MessageBox({ chatId, running }: Props): VNode {
  const { client } = useSession();
  const hintId = useId();
  const action = useAction();
  const { text, change } = useDraft(chatId, 'text');
  const choice = useDraft(chatId, 'addressee');
  const setChosen = (runId?: string): void => choice.change(() => runId ?? '');
  const [sentTo, setSentTo] = useState<string>();
  const addressee = choice.text || running?.at(-1);
  const target = running?.find((runId) => runId === addressee);
  // A message stays with the run that it was begun for, whichever runs end or begin meanwhile.
  const type = (typed: string): void => {
    if (!text) setChosen(running?.length ? addressee : undefined);
    change(() => typed);
  };
  const canSend = target !== undefined && text.trim() !== '' && !action.busy;

  const send = (): void => {
    if (!canSend) return;
    action.run(async () => {
      await client.send(target, text);
      // What was typed during the request stays.
      change((now) => (now.startsWith(text) ? now.slice(text.length) : now));
      setSentTo(target);
      if (running?.length === 1) setChosen(undefined);
    });
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    send();
  };
  const hint = (): string => {
    if (!running) return 'Looking for a running agent…';
    if (running.length === 0) return NONE_RUNNING;
    if (!target) return `Run ${addressee} has ended, so nothing is sent. Choose another run.`;
    if (action.busy) return 'Sending…';
    return sentTo && !text ? `Sent to the inbox of ${sentTo}.` : 'Enter sends, and Shift+Enter starts a new line.';
  };

  return (
    <form class="message-box" onSubmit={onSubmitted(send)}>
      <Alert message={action.error && `Sending failed, and your text is kept. ${action.error}`} />
      {running && running.length > (target ? 1 : 0) && (
        <select
          aria-label="Run to message"
          value={addressee}
          onChange={(event) => setChosen(event.currentTarget.value)}
        >
          {!target && (
            <option value={addressee} disabled>
              To {addressee} (ended)
            </option>
          )}
          {running.map((runId) => (
            <option key={runId} value={runId}>
              To {runId}
            </option>
          ))}
        </select>
      )}
      <div class="entry">
        <textarea
          aria-label="Message the agent"
          aria-describedby={hintId}
          placeholder="Message the agent"
          value={text}
          onInput={({ currentTarget }) => type(currentTarget.value)}
          onKeyDown={onKeyDown}
        />
        <button class="primary" disabled={!canSend}>
          Send
        </button>
      </div>
      <p id={hintId} class="muted" role="status">
        {hint()}
      </p>
    </form>
  );
}
