import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Param, Req, Res } from '@nestjs/common';
import { formatNamed } from '#libs/formats';
import { Services } from '#libs/runtime';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { checkScope, type Credential } from '../access/credential.js';
import { Query } from '../http/query.js';
import { runFrames } from '../stream/run-frames.js';
import { Streamer } from '../stream/streamer.js';
import { View } from '../stream/view.js';
import { ChatFinder } from './chat-finder.js';

/** Where the AI SDK's `useChat({ resume: true })` asks for the answer that is under way. */
@Controller('v1/chats/:chatId')
export class ChatsController {
  constructor(
    private readonly services: Services,
    private readonly finder: ChatFinder,
    private readonly streamer: Streamer,
  ) {}

  @Get('stream')
  @Needs('any')
  async resume(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    checkScope(credential, 'read');
    const view = new View(new Query(request), formatNamed('ai-sdk'));
    const runId = await this.finder.activeRun(chatId, credential);
    if (runId === undefined) return void response.writeHead(204, { 'cache-control': 'no-store' }).end();
    this.streamer.serve(request, response, credential, (connection) =>
      runFrames(this.services.runReader, runId, { cursor: { after: 0 }, view, reconnects: false }, connection),
    );
  }
}
