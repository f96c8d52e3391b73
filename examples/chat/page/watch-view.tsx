// These components show a chat without the AI SDK, as a colleague who only watches would see it.
import type { ReactNode } from 'react';
import type { Client } from 'runfeed/client';
import { useChatFeed, useRun } from 'runfeed/client/react';

const CUT_OFF: Record<string, string> = { failed: 'The answer failed', cancelled: 'Stopped' };

export function WatchView({ client, chatId }: { client: Client; chatId: string }): ReactNode {
  const { messages, loaded, next_before, loadOlder, problem } = useChatFeed(client, chatId);
  const newest = messages.at(-1);
  return (
    <main>
      <div role="log">
        {!loaded && !problem && <p className="hint">Loading…</p>}
        {next_before && <button onClick={() => void loadOlder()}>Older messages</button>}
        {messages.map(({ id, role, text, texts = [text], read, run_status }) => (
          <article key={id} className={role}>
            {texts.map((part, index) => (
              <p key={index}>{part}</p>
            ))}
            {typeof read === 'boolean' && <small>{read ? 'Read' : 'Not read'}</small>}
            {role === 'assistant' && CUT_OFF[run_status] && <small>{CUT_OFF[run_status]}</small>}
          </article>
        ))}
        {newest && <RunStatus client={client} runId={newest.run_id} />}
        {problem && <p role="alert">{problem.message}</p>}
      </div>
    </main>
  );
}

function RunStatus({ client, runId }: { client: Client; runId: string }): ReactNode {
  const { status, tools, connection } = useRun(client, runId);
  const details = tools.map((tool) => `${tool.name}: ${tool.status}`);
  return (
    <p role="status">{connection === 'retrying' ? 'Reconnecting…' : [`Run: ${status}`, ...details].join(' · ')}</p>
  );
}
