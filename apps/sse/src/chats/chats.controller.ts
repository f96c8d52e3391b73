/** Serves the route on which the AI SDK resumes a chat. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Param, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { idOf } from '#libs/events';
import { formatNamed } from '#libs/formats';
import { RunReader } from '#libs/reader';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { Operation } from '../api-docs/decorators.js';
import { Query } from '../http/query.js';
import { FilterParameters, OnlyFormat, Streams } from '../stream/reading.decorators.js';
import { runFrames } from '../stream/run-frames.js';
import { Streamer } from '../stream/streamer.js';
import { View } from '../stream/view.js';
import { ChatFinder } from './chat-finder.js';

/** Where the AI SDK's `useChat({ resume: true })` asks for the answer that is under way. */
@ApiTags('Events')
@Controller('v1/chats/:chatId')
export class ChatsController {
  constructor(
    private readonly runReader: RunReader,
    private readonly finder: ChatFinder,
    private readonly streamer: Streamer,
  ) {}

  @Get('stream')
  @Needs('read')
  @Operation(
    'resumeChat',
    "Resume a chat of the AI SDK's useChat",
    'Streams from its start the running run that has this id, or has it as its `chat` or `chat_id` label.',
  )
  @FilterParameters
  @OnlyFormat('ai-sdk')
  @Streams('A UI message stream.', 'The chat has no running run that the credential may read.')
  async resume(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const view = new View(new Query(request), formatNamed('ai-sdk'));
    const key = await this.finder.activeRun(chatId, credential);
    if (key === undefined) return void response.writeHead(204, { 'cache-control': 'no-store' }).end();
    // With it a reader can reconnect to this very run, and cancel it.
    response.setHeader('runfeed-run-id', encodeURIComponent(idOf(key)));
    this.streamer.serve(request, response, credential, (connection) =>
      runFrames(this.runReader, key, { cursor: { after: 0 }, view, credential }, connection),
    );
  }
}
