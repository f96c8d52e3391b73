// This module is the page that lists recent chats beside the selected one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RunStatus } from '#libs/client';
import { goTo, linkTo } from '../route.js';
import { moment } from '../shared/format.js';
import { onListKeyDown } from '../shared/list-keys.js';
import { usePoll, type Page } from '../shared/requests.js';
import { Alert, Code, Dot, onSubmitted } from '../shared/widgets.js';
import { ChatDetail } from './chat-detail.js';
import { chatIdOf, type ChatMember } from './chat-id.js';

/** The API has no list of chats, so the page finds them among this many of the newest runs. */
const RUNS_SEARCHED = 200;

const EXAMPLE = `await feed.run({ labels: { chat: 'chat_42' } }, async (run) => {
  run.message('When is high tide?', { role: 'user' });
  run.text('At **14:05**.');
});`;

type ListedRun = ChatMember & { status: RunStatus; created_at: string };

export function ChatsPage({ id }: { id?: string }): VNode {
  const { data: page, error } = usePoll<Page<ListedRun>>(`/v1/runs?limit=${RUNS_SEARCHED}`);
  const [search, setSearch] = useState('');
  const typedId = search.trim();
  const chats = [...newestRunByChat(page?.data ?? [])].filter(([chatId]) => chatId.includes(typedId));
  return (
    <div class={`split ${id ? 'opened' : ''}`}>
      <aside aria-label="Chats">
        <form class="filters" role="search" onSubmit={onSubmitted(() => typedId && goTo('chats', typedId))}>
          <input
            type="search"
            aria-label="Chat id"
            placeholder="Chat id"
            value={search}
            onInput={({ currentTarget }) => setSearch(currentTarget.value)}
          />
          <button>Open</button>
        </form>
        <Alert message={error} />
        <div class="list" onKeyDown={onListKeyDown}>
          {chats.map(([chatId, { status, created_at }]) => (
            <a key={chatId} class="item" href={linkTo('chats', chatId)} aria-current={chatId === id}>
              <Dot status={status} />
              <span class="name">{chatId}</span>
              <time>{moment(created_at)}</time>
            </a>
          ))}
          {page && chats.length === 0 && <p class="empty">No recent chats. Open an older one by its id.</p>}
        </div>
      </aside>
      <main tabIndex={-1}>
        {id ? (
          <ChatDetail key={id} id={id} />
        ) : (
          <div class="welcome">
            <h1>Read a chat</h1>
            <p class="muted">
              A chat is the runs that share a <code>chat</code> label, or one session. Open one to read it as a
              conversation, answer its questions and message its agent. This run begins a chat:
            </p>
            <Code text={EXAMPLE} />
          </div>
        )}
      </main>
    </div>
  );
}

function newestRunByChat(newestFirst: ListedRun[]): Map<string, ListedRun> {
  const chats = new Map<string, ListedRun>();
  for (const run of newestFirst) {
    const chatId = chatIdOf(run);
    if (chatId && !chats.has(chatId)) chats.set(chatId, run);
  }
  return chats;
}
