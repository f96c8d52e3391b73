// This is the page's entry. The chat's id is in the address, so a reload or another tab opens the same chat.
import { generateId } from 'ai';
import { createRoot } from 'react-dom/client';
import { ChatView } from './chat-view.js';
import { Header } from './header.js';
import { openChat } from './open-chat.js';
import { Sidebar } from './sidebar.js';
import { WatchView } from './watch-view.js';

const query = new URLSearchParams(location.search);
const id = query.get('chat') || generateId();
const address = `?chat=${encodeURIComponent(id)}`;
if (!query.get('chat')) history.replaceState(null, '', address);
const opened = openChat(id);

createRoot(document.getElementById('app')!).render(
  <>
    <Header address={address} />
    <Sidebar client={opened.client} openId={id} />
    <div className="chat">
      {query.has('watch') ? <WatchView client={opened.client} chatId={id} /> : <ChatView {...opened} />}
    </div>
  </>,
);
