// This component is the whole chat: its messages, and a box to send, steer and stop.
import { useChat } from '@ai-sdk/react';
import { useState, type ReactNode } from 'react';
import { useFollow, useRatings } from 'runfeed/client/react';
import { Message } from './message.js';
import { isAnswer, type OpenChat } from './open-chat.js';
import { Thumbs } from './thumbs.js';

const HINT = 'Ask how to get to Bergen, and reload or type more while it answers. Then say “Book it”.';

export function ChatView({ client, transport, chat }: OpenChat): ReactNode {
  const { messages, status, error, stop } = useChat({ chat });
  const { loaded, hasOlder, marks, runIds, steering, connection, problem, pending, failure, send, answer, loadOlder } =
    useFollow(transport, chat);
  const ratings = useRatings(client, chat.id);
  const [draft, setDraft] = useState('');
  const busy = status === 'submitted' || status === 'streaming';
  const lastAnswer = messages.findLast(isAnswer);
  const alert = failure ?? error ?? (loaded && connection === 'retrying' ? undefined : problem) ?? ratings.problem;

  async function submit(): Promise<void> {
    // The draft stays in the box until it has been sent.
    if (draft.trim() && (await send(draft))) setDraft((typed) => typed.replace(draft, ''));
  }

  function thumbsOf(id: string): ReactNode {
    const runId = runIds[id];
    if (!runId || (busy && id === lastAnswer?.id)) return undefined;
    return <Thumbs score={ratings.scores[id]} onRate={(score) => ratings.rate(runId, id, score)} />;
  }

  return (
    <>
      <main>
        <div role="log">
          {hasOlder && <button onClick={() => void loadOlder()}>Older messages</button>}
          {messages.length === 0 && <p className="hint">{loaded ? HINT : problem ? 'Not loaded' : 'Loading…'}</p>}
          {[...messages, ...steering].map((message) => (
            <Message
              key={message.id}
              message={message}
              mark={marks[message.id]}
              disabled={status === 'submitted' || pending}
              onApproval={message === lastAnswer ? answer : undefined}
            >
              {isAnswer(message) && thumbsOf(message.id)}
            </Message>
          ))}
        </div>
      </main>
      {loaded && connection === 'retrying' && <p role="status">Reconnecting…</p>}
      {status === 'submitted' && pending && <p role="status">Sending…</p>}
      {alert && <p role="alert">{alert.message}</p>}
      <form
        onSubmit={(event) => {
          event.preventDefault();
          void submit();
        }}
      >
        <input aria-label="Message" value={draft} onChange={(event) => setDraft(event.target.value)} autoFocus />
        {busy && (
          <button type="button" onClick={() => void stop()}>
            Stop
          </button>
        )}
        <button className="primary" disabled={pending || status === 'submitted'}>
          {busy ? 'Steer' : 'Send'}
        </button>
      </form>
    </>
  );
}
