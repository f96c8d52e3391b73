// This module finds the open chat's title and whether it is archived.
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Chat } from '#libs/client';
import { usePoll } from '../shared/requests.js';

/** The last that was heard of the chat: from the page of the list, from asking for it, or from changing it. */
export function useListing(id: string, listed: Chat | undefined): [Chat | undefined, (chat?: Chat) => void] {
  const [chat, setChat] = useState(listed);
  const { data: found, refresh } = usePoll<Chat>(listed ? undefined : `/v1/chats/${encodeURIComponent(id)}`);
  useLayoutEffect(() => listed && setChat(listed), [listed]);
  useLayoutEffect(() => found && setChat(found), [found]);
  const onChanged = (changed?: Chat): void => {
    setChat(changed);
    // An answer that is on its way is from before the change.
    refresh();
  };
  return [chat, onChanged];
}
