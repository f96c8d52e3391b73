// This module finds the open chat's title and whether it is archived, which only the list of chats tells.
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Chat } from '#libs/client';
import { queryOf, usePoll, type Page } from '../shared/requests.js';

/** The last that was heard of the chat: from the page of the list, from asking by its label, or from changing it. */
export function useListing(id: string, listed: Chat | undefined): [Chat | undefined, (chat?: Chat) => void] {
  const [chat, setChat] = useState(listed);
  const byLabel = usePoll<Page<Chat>>(listed ? undefined : `/v1/chats?${queryOf([['label', `chat:${id}`]])}`);
  const found = byLabel.data?.data.find((each) => each.id === id);
  useLayoutEffect(() => listed && setChat(listed), [listed]);
  useLayoutEffect(() => found && setChat(found), [found]);
  const onChanged = (changed?: Chat): void => {
    setChat(changed);
    // An answer that is on its way is from before the change.
    byLabel.refresh();
  };
  return [chat, onChanged];
}
