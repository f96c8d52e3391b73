/** Makes a page of the list of chats, with its cursor and its ETag. */
import { hash } from 'node:crypto';
import { selectFirstMessages, type ChatListQuery, type ChatReach, type Database, type ListedChat } from '#libs/store';
import { invalidRequest } from '../http/respond.js';
import { titleOf } from './chat-title.js';
import type { Chat } from './chats.dto.js';

export async function describeChats(store: Database, reach: ChatReach, rows: ListedChat[]): Promise<Chat[]> {
  const untitled = rows.filter(({ title }) => title === null).map(({ id }) => id);
  const messages = await selectFirstMessages(store, reach, untitled);
  return rows.map(({ id, title, labels, updated_at, running, archived }) => ({
    id,
    title: title ?? titleOf(messages.get(id)),
    labels,
    updated_at: updated_at.toISOString(),
    running,
    archived,
  }));
}

export function etagOf(rows: ListedChat[]): string {
  return `"${hash('sha256', JSON.stringify(rows), 'base64url').slice(0, 22)}"`;
}

export function cursorAfter({ updated_at, id }: ListedChat): string {
  return Buffer.from(`${updated_at.getTime()} ${id}`).toString('base64url');
}

export function readCursor(cursor: string | undefined): ChatListQuery['below'] {
  if (cursor === undefined) return undefined;
  const [, time, id] = /^(\d{1,14}) ([^\0]+)$/.exec(Buffer.from(cursor, 'base64url').toString()) ?? [];
  if (id === undefined) throw invalidRequest('"cursor" must be the next_cursor of an earlier page.');
  return { updated_at: new Date(Number(time)), id };
}
