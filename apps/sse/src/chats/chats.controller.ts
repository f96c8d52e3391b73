/** Serves the routes on which a front end resumes a chat. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Param, Post, Req, Res } from '@nestjs/common';
import { ApiBody, ApiTags } from '@nestjs/swagger';
import { idOf } from '#libs/events';
import { formatNamed } from '#libs/formats';
import { RunReader } from '#libs/reader';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { InQuery, Operation } from '../api-docs/decorators.js';
import { choice, list, OBJECT, TEXT } from '../api-docs/schemas.js';
import { Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { FilterParameters, OnlyFormat, Streams } from '../stream/reading.decorators.js';
import { readRunAgentInput } from '../stream/run-agent-input.js';
import { runFrames } from '../stream/run-frames.js';
import { Streamer } from '../stream/streamer.js';
import { View } from '../stream/view.js';
import { AgUiChat } from './ag-ui-chat.js';
import { ChatFinder } from './chat-finder.js';

/** Where the AI SDK's `useChat({ resume: true })` asks for the answer that is under way. */
@ApiTags('Events')
@Controller('v1/chats/:chatId')
export class ChatsController {
  constructor(
    private readonly runReader: RunReader,
    private readonly finder: ChatFinder,
    private readonly streamer: Streamer,
    private readonly agUi: AgUiChat,
  ) {}

  @Get('stream')
  @Needs('read')
  @Operation(
    'resumeChat',
    "Resume a chat of the AI SDK's useChat",
    'Streams from its start the running run that has this id, or has it as its `chat` or `chat_id` label.',
  )
  @FilterParameters
  @InQuery('format', choice(['ai-sdk', 'ag-ui']), 'With `ag-ui`, an open question ends the stream as an interrupt.')
  @Streams('A UI message stream.', 'The chat has no running run that the credential may read.')
  async resume(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const query = new Query(request);
    if (query.text('format') === 'ag-ui') return this.agUi.serve(chatId, undefined, credential, request, response);
    const view = new View(query, formatNamed('ai-sdk'));
    const key = await this.finder.activeRun(chatId, credential);
    if (key === undefined) return void response.writeHead(204, { 'cache-control': 'no-store' }).end();
    // With it a reader can reconnect to this very run, and cancel it.
    response.setHeader('runfeed-run-id', encodeURIComponent(idOf(key)));
    this.streamer.serve(request, response, credential, (connection) =>
      runFrames(this.runReader, key, { cursor: { after: 0 }, view, credential }, connection),
    );
  }

  @Post('stream')
  @Needs('read')
  @Operation(
    'streamChatToAgUi',
    "Stream a chat's running run to AG-UI's HttpAgent",
    'An open question ends the stream as an interrupt. `resume` answers it, which takes the scope `answer`.',
  )
  @FilterParameters
  @OnlyFormat('ag-ui')
  @ApiBody({
    required: false,
    schema: { ...OBJECT, properties: { threadId: TEXT, runId: TEXT, resume: list(OBJECT) } },
  })
  @Streams('A frame for each AG-UI event.')
  async streamToAgUi(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    if ((new Query(request).text('format') ?? 'ag-ui') !== 'ag-ui')
      throw invalidRequest('Only format=ag-ui is read with POST.');
    await this.agUi.serve(chatId, await readRunAgentInput(request), credential, request, response);
  }
}
