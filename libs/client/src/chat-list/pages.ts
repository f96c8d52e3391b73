/** This module describes the list of chats, and spells the request for a page of it. */

export interface Chat {
  id: string;
  /** The start of the first user message, until one is set. */
  title: string | null;
  labels: Record<string, string>;
  updated_at: string;
  running: boolean;
  archived: boolean;
}

export interface ChatListOptions {
  labels?: Record<string, string | number>;
  /** Default: both kinds. */
  archived?: boolean;
  /** The chats in a page. */
  limit?: number;
}

export interface ChatListPage {
  data: Chat[];
  next_cursor: string | null;
}

export function pagePath({ labels = {}, archived, limit }: ChatListOptions, cursor?: string | null): string {
  const pairs = Object.entries(labels).map(([name, value]) => ['label', `${name}:${value}`]);
  const given = [...pairs, ...Object.entries({ archived, limit, cursor })].filter(([, value]) => value != null);
  return `/v1/chats?${given.map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`).join('&')}`;
}
