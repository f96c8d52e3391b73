// This module follows a chat through libs/client, and gives it to the components.
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { ChatSnapshot, ChatStore } from '#libs/client';
import { useSession } from '../session.js';
import { parseExactly } from '../shared/exact-json.js';

/** Renders at most once a frame, however fast events come. */
export function useChat(chatId: string): ChatSnapshot & Pick<ChatStore, 'loadOlder'> & { reload(this: void): void } {
  const { client } = useSession();
  const [round, setRound] = useState(0);
  const store = useMemo(() => client.chat(chatId, { parse: parseExactly }), [client, chatId, round]);
  const [snapshot, setSnapshot] = useState(store.getSnapshot);
  useEffect(() => {
    let frame = 0;
    const unsubscribe = store.subscribe(() => {
      frame ||= requestAnimationFrame(() => {
        frame = 0;
        setSnapshot(store.getSnapshot());
      });
    });
    return () => {
      unsubscribe();
      cancelAnimationFrame(frame);
    };
  }, [store]);
  return { ...snapshot, loadOlder: store.loadOlder, reload: () => setRound(round + 1) };
}
