/** This module loads a chat's stored messages, a hundred at a time. */
import type { Http } from '../http.js';
import { asClientError, isOutage } from '../outage.js';
import { chatPath } from './requests.js';
import { retry } from './retry.js';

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
  /** Default: `JSON.parse`, since the AI SDK could not write a BigInt. */
  parse?(this: void, json: string): unknown;
  /** Told of each failure that will be retried, and then of nothing once that is over. */
  onProblem?(this: void, problem?: Error): void;
}

/** The server ends a page early where it grows large, so this may take several requests. */
export async function loadPage<Message>(http: Http, query: PageQuery, signal: AbortSignal): Promise<Page<Message>> {
  const path = `${chatPath(query.chatId)}/messages?${query.format ? `format=${query.format}&` : ''}`;
  let page: Page<Message> = { data: [], next_before: query.before };
  const { parse = JSON.parse } = query;
  let hasFailed = false;
  const mayPass = (error: unknown): boolean => {
    if (!isOutage(error)) return false;
    hasFailed = true;
    if (!signal.aborted) query.onProblem?.(asClientError(error));
    return true;
  };
  try {
    while (page.next_before && page.data.length < PAGE_SIZE) {
      const range = `before=${encodeURIComponent(page.next_before)}&limit=${PAGE_SIZE - page.data.length}`;
      const { data, next_before } = await retry(
        async () => parse(await (await http(path + range, { signal })).text()) as Page<Message>,
        mayPass,
        signal,
      );
      page = { data: [...data, ...page.data], next_before };
    }
    return page;
  } finally {
    if (hasFailed) query.onProblem?.();
  }
}
