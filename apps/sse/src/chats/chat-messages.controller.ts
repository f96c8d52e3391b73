/** Serves the messages of a chat, across its runs. */
import type { ServerResponse } from 'node:http';
import { Controller, Get, Param, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { LIMITS, quote, runKey } from '#libs/events';
import { NATIVE } from '#libs/formats';
import { RunReader } from '#libs/reader';
import { selectChatRuns, Store } from '#libs/store';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { InQuery, LimitParameter, Operation, Returns } from '../api-docs/decorators.js';
import { choice, TEXT } from '../api-docs/schemas.js';
import { Query, QueryOf } from '../http/query.js';
import { invalidRequest, sendJson } from '../http/respond.js';
import { SharedAnswers } from '../limits/read-memory.js';
import { decodeChatCursor, encodeChatCursor } from './chat-cursor.js';
import { ChatFinder } from './chat-finder.js';
import { ChatPager, type ChatPage, type PageRequest } from './chat-pager.js';
import { ChatMessagePage } from './chats.dto.js';
import { pageBody, pageKey } from './page-body.js';
import { RunMessages } from './run-messages.js';

const FORMATS = [NATIVE, 'ai-sdk', 'ag-ui'];
const DEFAULT_LIMIT = 100;

@ApiTags('Events')
@Controller('v1/chats/:chatId')
export class ChatMessagesController {
  private readonly runMessages: RunMessages;
  private readonly answers = new SharedAnswers();

  constructor(
    private readonly store: Store,
    runReader: RunReader,
    private readonly finder: ChatFinder,
  ) {
    this.runMessages = new RunMessages(runReader.history);
  }

  @Get('messages')
  @Needs('read')
  @Operation(
    'listChatMessages',
    "Read a chat's messages",
    'Of the runs that have this id, or have it as their `chat` or `chat_id` label, and that the credential may read.',
  )
  @InQuery('format', choice(FORMATS), '`ai-sdk` gives the UIMessages of the AI SDK, and `ag-ui` the messages of AG-UI.')
  @InQuery('after', TEXT, 'The `next_after` of the page before.')
  @InQuery('before', TEXT, '`end` for the newest page, or a `next_before` for an older one.')
  @LimitParameter
  @Returns(200, 'A page. It is empty for a chat that has no runs.', ChatMessagePage)
  async list(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const format = query.text('format') ?? NATIVE;
    if (!FORMATS.includes(format))
      throw invalidRequest(`A chat's "format" must be ${FORMATS.join(' or ')}; got ${quote(format)}.`);
    const request = pageRequestOf(credential.tenant, query);
    const { messages, next } = await this.read(chatId, credential, request);
    const cursor = next ? encodeChatCursor(next) : null;
    const cursors = request.direction === 'newer' ? { next_after: cursor } : { next_after: null, next_before: cursor };
    const page = { format, messages, cursors };
    const body = await this.answers.get(pageKey(page), response, (claim) => pageBody(page, this.runMessages, claim));
    response.setHeader('cache-control', 'no-store');
    sendJson(response, 200, body);
  }

  private async read(chatId: string, { tenant, labels, runIds }: Credential, request: PageRequest): Promise<ChatPage> {
    // Postgres refuses NUL, and so do labels.
    if (chatId.includes('\0')) return { messages: [] };
    await this.finder.upToDate({ tenant, chatId });
    const store = this.store.forTenant(tenant);
    const chat = { tenant, chatId, labels, keys: runIds?.map((runId) => runKey(tenant, runId)) };
    return new ChatPager((range) => selectChatRuns(store, { ...chat, ...range }), this.runMessages, request).read();
  }
}

function pageRequestOf(tenant: string, query: Query): PageRequest {
  const [after, before] = [query.text('after'), query.text('before')];
  const limit = query.integer('limit', 1, LIMITS.historyPage) ?? DEFAULT_LIMIT;
  if (after && before) throw invalidRequest('Give "after" or "before", not both.');
  if (before)
    return {
      direction: 'older',
      cursor: before === 'end' ? undefined : decodeChatCursor(tenant, 'before', before),
      limit,
    };
  // A run's history starts at `after=0`, so a chat's does too.
  return {
    direction: 'newer',
    cursor: after && after !== '0' ? decodeChatCursor(tenant, 'after', after) : undefined,
    limit,
  };
}
