// This component is the top of the page. Its button shows the list of chats on a phone.
import { useState, type ReactNode } from 'react';

export function Header({ address }: { address: string }): ReactNode {
  const [showsList, setShowsList] = useState(false);
  return (
    <header>
      <button aria-controls="chats" aria-expanded={showsList} onClick={() => setShowsList(!showsList)}>
        Chats
      </button>
      <h1>Runfeed chat</h1>
      <a href={address} target="_blank">
        Second tab
      </a>
      <a href={`${address}&watch`} target="_blank">
        Watch only
      </a>
    </header>
  );
}
