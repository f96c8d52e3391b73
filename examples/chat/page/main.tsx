// This is the page's entry. The chat's id is in the address, so a reload or another tab opens the same chat.
import { generateId } from 'ai';
import { createRoot } from 'react-dom/client';
import { ChatView } from './chat-view.js';
import { openChat } from './open-chat.js';
import { WatchView } from './watch-view.js';

const query = new URLSearchParams(location.search);
const id = query.get('chat') || generateId();
const address = `?chat=${encodeURIComponent(id)}`;
if (!query.get('chat')) history.replaceState(null, '', address);
const opened = openChat(id);

createRoot(document.getElementById('app')!).render(
  <>
    <header>
      <h1>Runfeed chat</h1>
      <a href={address} target="_blank">
        Second tab
      </a>
      <a href={`${address}&watch`} target="_blank">
        Watch only
      </a>
      <a href="/">New chat</a>
    </header>
    {query.has('watch') ? <WatchView client={opened.client} chatId={id} /> : <ChatView {...opened} />}
  </>,
);
