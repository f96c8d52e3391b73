// This component is the whole chat: its messages, and a box to send, steer and stop.
import { useChat } from '@ai-sdk/react';
import { useEffect, useState, type ReactNode } from 'react';
import { Message } from './message.js';
import { isAnswer, type OpenChat } from './open-chat.js';

export function ChatView({ chat, follow, steer }: OpenChat): ReactNode {
  const { messages, status, error, sendMessage, stop, addToolApprovalResponse } = useChat({ chat });
  const [draft, setDraft] = useState('');
  const [notice, setNotice] = useState('');
  const [failure, setFailure] = useState<Error>();
  const busy = status === 'submitted' || status === 'streaming';
  const lastAnswer = messages.findLast(isAnswer);
  const problem = error ?? failure;

  useEffect(() => {
    const following = new AbortController();
    follow(following.signal).catch(setFailure);
    return () => following.abort();
  }, [follow]);

  async function submit(): Promise<void> {
    if (!draft.trim()) return;
    setFailure(undefined);
    // If steering fails, the draft stays in the box.
    if (busy) await steer(draft);
    else void sendMessage({ text: draft });
    setNotice(busy ? `Sent to the agent: ${draft}` : '');
    setDraft('');
  }

  return (
    <>
      <main>
        <div role="log">
          {messages.length === 0 && (
            <p className="hint">
              Ask how to get to Bergen, and reload or type more while it answers. Then say “Book it”.
            </p>
          )}
          {messages.map((message) => (
            <Message
              key={message.id}
              message={message}
              onApproval={message === lastAnswer ? addToolApprovalResponse : undefined}
            />
          ))}
        </div>
      </main>
      {busy && notice && <p role="status">{notice}</p>}
      {problem && <p role="alert">{problem.message}</p>}
      <form
        onSubmit={(event) => {
          event.preventDefault();
          submit().catch(setFailure);
        }}
      >
        <input aria-label="Message" value={draft} onChange={(event) => setDraft(event.target.value)} autoFocus />
        {busy && (
          <button type="button" onClick={() => void stop()}>
            Stop
          </button>
        )}
        <button className="primary" disabled={status === 'submitted'}>
          {busy ? 'Steer' : 'Send'}
        </button>
      </form>
    </>
  );
}
