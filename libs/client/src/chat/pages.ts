/** This module loads a chat's stored messages, a hundred at a time. */
import type { Http } from '../http.js';
import { chatPath, getJson } from './requests.js';

const PAGE_SIZE = 100;

export interface Page<Message> {
  data: Message[];
  next_before: string | null;
}

export interface PageQuery {
  chatId: string;
  /** `end`, or a page's `next_before`. */
  before: string;
  format?: 'ai-sdk';
}

/** The server ends a page early where it grows large, so this may take several requests. */
export async function loadPage<Message>(http: Http, query: PageQuery, signal: AbortSignal): Promise<Page<Message>> {
  const path = `${chatPath(query.chatId)}/messages?${query.format ? `format=${query.format}&` : ''}`;
  let page: Page<Message> = { data: [], next_before: query.before };
  while (page.next_before && page.data.length < PAGE_SIZE) {
    const range = `before=${encodeURIComponent(page.next_before)}&limit=${PAGE_SIZE - page.data.length}`;
    const { data, next_before } = await getJson<Page<Message>>(http, path + range, signal);
    page = { data: [...data, ...page.data], next_before };
  }
  return page;
}
