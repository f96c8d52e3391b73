// These components list the user's chats, and rename, archive and delete them.
import { useEffect, useRef, useState, type ReactNode } from 'react';
import type { Chat, Client } from 'runfeed/client';
import { useChatList } from 'runfeed/client/react';

interface Shared {
  client: Client;
  openId: string;
}

export function Sidebar({ client, openId }: Shared): ReactNode {
  const { chats, loaded, hasMore, loadMore, problem } = useChatList(client);
  const [failure, setFailure] = useState<Error>();
  const act = (action: Promise<unknown>): void => void action.then(() => setFailure(undefined), setFailure);

  // The open chat may be deleted in another tab.
  const isListed = chats.some(({ id }) => id === openId);
  const wasListed = useRef(false);
  useEffect(() => {
    if (wasListed.current && !isListed && !hasMore) location.replace('/');
    wasListed.current = isListed;
  }, [isListed, hasMore]);

  const list = (archived: boolean): ReactNode => (
    <ul>
      {chats
        .filter((chat) => chat.archived === archived)
        .map((chat) => (
          <Row key={chat.id} {...{ client, openId, chat, act }} />
        ))}
    </ul>
  );
  return (
    <nav id="chats" aria-label="Chats">
      <a href="/">New chat</a>
      {problem && <small>{problem.message}</small>}
      {!problem && chats.length === 0 && <small>{loaded ? 'No chats yet' : 'Loading chats…'}</small>}
      {failure && <p role="alert">{failure.message}</p>}
      {list(false)}
      {chats.some(({ archived }) => archived) && (
        <details>
          <summary>Archived</summary>
          {list(true)}
        </details>
      )}
      {hasMore && <button onClick={() => act(loadMore())}>More chats</button>}
    </nav>
  );
}

function Row({
  client,
  openId,
  chat,
  act,
}: Shared & { chat: Chat; act: (action: Promise<unknown>) => void }): ReactNode {
  const { id, archived, running } = chat;
  const title = chat.title ?? 'Untitled';
  const [hasMenu, setHasMenu] = useState(false);

  function rename(): void {
    const typed = prompt('Title', title);
    if (typed !== null) act(client.chats.rename(id, typed.trim() || null));
  }
  function remove(): void {
    if (!confirm(`Delete “${title}” for good?`)) return;
    act(client.chats.delete(id).then(() => id === openId && location.replace('/')));
  }

  return (
    <li>
      <a href={`?chat=${encodeURIComponent(id)}`} aria-current={id === openId ? 'page' : undefined} title={title}>
        {running && <span aria-hidden>● </span>}
        {title}
      </a>
      <button aria-label={`Options for ${title}`} aria-expanded={hasMenu} onClick={() => setHasMenu(!hasMenu)}>
        ⋯
      </button>
      {hasMenu && (
        <div onClick={() => setHasMenu(false)}>
          <button onClick={rename}>Rename</button>
          <button onClick={() => act(client.chats.archive(id, !archived))}>{archived ? 'Restore' : 'Archive'}</button>
          <button onClick={remove}>Delete</button>
        </div>
      )}
    </li>
  );
}
