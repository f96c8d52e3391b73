/** Serves the routes that list, read, rename, archive and delete chats. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Delete, Get, HttpCode, Param, Patch, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { hasCode, LIMITS, quote, RunfeedError, runKey } from '#libs/events';
import { RunLog } from '#libs/log';
import { RedactionRules } from '#libs/runtime';
import { editChat, listChats, queryableText, Store, type ChatReach } from '#libs/store';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { InHeader, InQuery, Operation, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, list, TEXT } from '../api-docs/schemas.js';
import { labelsWithin, type Credential } from '../credentials/credential.js';
import { JsonBody } from '../http/json-body.js';
import { StrictQuery } from '../http/parameters.guard.js';
import { headerOf, Query, QueryOf } from '../http/query.js';
import { invalidRequest, sendJson } from '../http/respond.js';
import { ChatFinder } from './chat-finder.js';
import { cursorAfter, describeChats, etagOf, readCursor } from './chat-page.js';
import { Chat, ChatBody } from './chats.dto.js';
import { deleteChat } from './delete-chat.js';

const DEFAULT_LIMIT = 100;
const LabelParameter = InQuery('label', list(TEXT), '`name:value`. Only the runs that have all of these count.');

@ApiTags('Runs')
@Controller('v1/chats')
export class ChatListController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly finder: ChatFinder,
    private readonly redaction: RedactionRules,
  ) {}

  @Get()
  @Needs('read')
  @StrictQuery()
  @Operation('listChats', 'List chats, the latest activity first', 'Of the runs that the credential may read.')
  @LabelParameter
  @InQuery('archived', BOOLEAN, 'Only the chats that are archived, or only those that are not.')
  @PagingParameters
  @InHeader('If-None-Match', TEXT, 'The `ETag` of the same page, to ask cheaply whether it has changed.')
  @Returns(200, 'A page.', pageOf(Chat))
  @Returns(304, 'The page is unchanged, as far as Postgres knows yet.')
  async list(
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const reach = reachOf(credential, query);
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? DEFAULT_LIMIT;
    const below = readCursor(query.text('cursor'));
    const wanted = { ...reach, archived: query.boolean('archived'), below, limit: limit + 1 };
    const known = headerOf(request, 'if-none-match');
    // New activity goes to the first page, and whoever polls will ask again.
    if (!below && known === undefined) await this.finder.upToDate({ tenant: reach.tenant });
    const store = this.store.forTenant(reach.tenant);
    const rows = await listChats(store, wanted);
    const etag = etagOf(rows);
    response.setHeader('etag', etag).setHeader('cache-control', 'no-store');
    if (known?.includes(etag)) return void response.writeHead(304).end();
    const data = await describeChats(store, reach, rows.slice(0, limit));
    const next_cursor = rows.length > limit ? cursorAfter(rows[limit - 1]!) : null;
    sendJson(response, 200, JSON.stringify({ data, next_cursor }));
  }

  @Get(':chatId')
  @Needs('read')
  @Operation('getChat', 'Read a chat as the list has it', 'Of the runs that the credential may read.')
  @LabelParameter
  @Returns(200, 'The chat.', Chat)
  async get(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
  ): Promise<Chat> {
    const reach = await this.reachInto(chatId, credential, query);
    const store = this.store.forTenant(reach.tenant);
    const [chat] = await describeChats(store, reach, await listChats(store, { ...reach, id: chatId, limit: 1 }));
    if (!chat) throw chatNotFound(chatId);
    return chat;
  }

  @Patch(':chatId')
  @Needs('edit')
  @StrictQuery()
  @Operation('editChat', 'Rename or archive a chat', 'For the runs that the credential covers.')
  @LabelParameter
  @Returns(200, 'The chat.', Chat)
  @Returns(204, 'It is changed, and the credential may not read it.')
  async edit(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
    @JsonBody(ChatBody) body: ChatBody,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const reach = await this.reachInto(chatId, credential, query);
    if (body.title === undefined && body.archived == null) throw invalidRequest('Give "title", "archived" or both.');
    if (body.title?.trim() === '') throw invalidRequest('"title" cannot be blank. Null gives the first message back.');
    const store = this.store.forTenant(reach.tenant);
    const title = body.title && queryableText(this.redaction.redact(reach.tenant, body.title.trim()));
    const isChanged = await editChat(store, reach, chatId, { title, archived: body.archived });
    const rows = await listChats(store, { ...reach, id: chatId, limit: 1 });
    if (rows.length === 0) throw chatNotFound(chatId);
    if (!isChanged) throw new RunfeedError('forbidden', `This token is not for all the runs of chat ${quote(chatId)}.`);
    if (!credential.scopes.includes('read')) return void response.writeHead(204).end();
    sendJson(response, 200, JSON.stringify((await describeChats(store, reach, rows))[0]));
  }

  @Delete(':chatId')
  @HttpCode(204)
  @Needs('edit')
  @StrictQuery()
  @Operation('deleteChat', "Delete a chat's runs", 'Those that the credential covers. Running ones are cancelled.')
  @LabelParameter
  @Returns(204, 'They are deleted.')
  async delete(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
  ): Promise<void> {
    const reach = await this.reachInto(chatId, credential, query);
    if (!(await deleteChat(this.log, this.store.forTenant(reach.tenant), reach, chatId))) throw chatNotFound(chatId);
    // The wait is only so that the next list lacks the chat. The runs are deleted either way.
    await this.finder.upToDate({ tenant: reach.tenant, chatId }).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
    });
  }

  /** Resolves once Postgres has the chat's runs. */
  private async reachInto(chatId: string, credential: Credential, query: Query): Promise<ChatReach> {
    const reach = reachOf(credential, query);
    // Postgres refuses NUL, and so do labels.
    if (chatId.includes('\0')) throw chatNotFound(chatId);
    await this.finder.upToDate({ tenant: reach.tenant, chatId });
    return reach;
  }
}

function reachOf(credential: Credential, query: Query): ChatReach {
  const { tenant, runIds } = credential;
  const labels = labelsWithin(credential, query.labels());
  return { tenant, labels, keys: runIds?.map((runId) => runKey(tenant, runId)) };
}

/** Somebody else's chat looks like none. */
function chatNotFound(chatId: string): RunfeedError {
  return new RunfeedError('chat_not_found', `There is no chat ${quote(chatId)}.`);
}
