// This module is the page that lists chats beside the selected one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Chat } from '#libs/client';
import { goTo, linkTo } from '../route.js';
import { moment } from '../shared/format.js';
import { PagedList } from '../shared/paged-list.js';
import { usePages } from '../shared/pages.js';
import { Code, Dot, Labels, onSubmitted } from '../shared/widgets.js';
import { ChatDetail } from './chat-detail.js';

const EXAMPLE = `await feed.run({ labels: { chat: 'chat_42' } }, async (run) => {
  run.message('When is high tide?', { role: 'user' });
  run.text('At **14:05**.');
});`;

export function ChatsPage({ id }: { id?: string }): VNode {
  const [archived, setArchived] = useState('false');
  const page = usePages<Chat>('/v1/chats', new URLSearchParams({ archived }))!;
  return (
    <div class={`split ${id ? 'opened' : ''}`}>
      <aside aria-label="Chats">
        <form
          class="filters"
          role="search"
          onSubmit={onSubmitted(({ chat }) => chat?.trim() && goTo('chats', chat.trim()))}
        >
          <input type="search" name="chat" aria-label="Chat id" placeholder="Chat id" autocapitalize="off" />
          <button>Open</button>
          <select aria-label="Show" value={archived} onChange={(event) => setArchived(event.currentTarget.value)}>
            <option value="false">Current</option>
            <option value="true">Archived</option>
          </select>
        </form>
        <PagedList
          page={page}
          row={(chat) => <ChatItem key={chat.id} chat={chat} isOpen={chat.id === id} isStale={Boolean(page.error)} />}
          empty={archived === 'true' ? 'No archived chats.' : 'No current chats.'}
        />
      </aside>
      <main tabIndex={-1}>
        {id ? (
          <ChatDetail key={id} id={id} listed={page.items.find((chat) => chat.id === id)} onChanged={page.refresh} />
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

function ChatItem({ chat, isOpen, isStale }: { chat: Chat; isOpen: boolean; isStale: boolean }): VNode {
  const { id, title, labels, running, updated_at } = chat;
  return (
    <a class="item" href={linkTo('chats', id)} aria-current={isOpen}>
      <Dot status={!running ? 'idle' : isStale ? 'unknown' : 'running'} />
      <span class="name" title={title || id}>
        {title || id}
      </span>
      <time dateTime={updated_at}>{moment(updated_at)}</time>
      <span class="about">
        <Labels labels={labels} />
      </span>
    </a>
  );
}
