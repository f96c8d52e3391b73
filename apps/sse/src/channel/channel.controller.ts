/** Serves the channel on which one agent process keeps all its runs alive, and hears of their endings and answers. */
import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { Controller, Get, HttpCode, Param, Post, Res, type OnModuleDestroy } from '@nestjs/common';
import { ApiResponse, ApiTags } from '@nestjs/swagger';
import { idOf, quote, RunfeedError, tenantOf, type JsonObject, type RunKey } from '#libs/events';
import { WatchedRuns, RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { WhenPastRate, CredentialOf, Needs } from '../access/access.guard.js';
import { authorizeRun, keyFor, type Credential } from '../credentials/credential.js';
import { hasExpired, onExpiry } from '../credentials/expiry.js';
import { Operation, Returns } from '../api-docs/decorators.js';
import { TEXT } from '../api-docs/schemas.js';
import { JsonBody } from '../http/json-body.js';
import { invalidRequest, problemOf, sendJson } from '../http/respond.js';
import type { Claim } from '../limits/body-memory.js';
import { RequestLimits } from '../limits/request-limits.js';
import { claimUntilSent } from '../limits/read-memory.js';
import { ChecksBody, ChecksResult, parseCheck, WatchBody, WatchResult } from './channel.dto.js';
import { InboxPages } from './inbox-pages.js';
import { newsJson } from './run-news.js';

const HEARTBEAT_INTERVAL = 5_000;
const MAX_WATCHED = 100_000;
/** A listener that is this far behind is cut off. It misses nothing, since it checks its runs when it returns. */
const MAX_UNSENT_BYTES = 8 * 1024 * 1024;
const CHANNEL_ID = /^[0-9a-f-]{36}$/;

@ApiTags('Runs')
@Controller('v1')
export class ChannelController implements OnModuleDestroy {
  private readonly open = new Set<() => void>();

  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
    private readonly limits: RequestLimits,
  ) {}

  @Get('channel')
  @Needs('publish')
  @WhenPastRate('admit')
  @Operation('openChannel', 'Hear which runs have an ending, an answer or a message')
  @ApiResponse({
    status: 200,
    description: 'The first frame is `{"channel":id}`, and each later one `{"run_id":id}`.',
    content: { 'text/event-stream': { schema: TEXT } },
  })
  listen(@CredentialOf() credential: Credential, @Res() response: ServerResponse): void {
    if (response.destroyed) return;
    this.limits.open(credential);
    const { control } = this.log;
    const channel = randomUUID();
    const write = (frame: string): void => {
      if (hasExpired(credential)) close();
      else if (response.writableLength > MAX_UNSENT_BYTES) response.destroy();
      else if (!response.writableEnded) response.write(`${frame}\n\n`);
    };
    const runs = new WatchedRuns(
      control,
      (key) => write(`data: ${JSON.stringify({ run_id: idOf(key) })}`),
      MAX_WATCHED,
    );
    const stopChanges = control.onWatchChange(channel, ({ owner, watch, unwatch }) => {
      // A root key has one id in all tenants.
      const ofTenant = watch.filter((key) => tenantOf(key) === credential.tenant);
      if (owner === credential.id) runs.change(ofTenant, unwatch);
    });
    const heartbeat = setInterval(() => write(': keepalive'), HEARTBEAT_INTERVAL);
    const close = (): void => void response.end();
    const stopTimer = onExpiry(credential, close);
    this.open.add(close);
    response.once('close', () => {
      this.open.delete(close);
      clearInterval(heartbeat);
      stopTimer();
      stopChanges();
      runs.close();
      this.limits.close(credential);
    });
    response.writeHead(200, {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
    });
    write(`data: ${JSON.stringify({ channel })}`);
  }

  @Post('channel/:channelId')
  @HttpCode(200)
  @Needs('publish')
  @WhenPastRate('admit')
  @Operation('watchRuns', 'Add runs to a channel, or take them off', 'Any instance takes it.')
  @Returns(200, 'The change is passed on. The channel confirms each watched run with a notice.', WatchResult)
  async watch(
    @CredentialOf() credential: Credential,
    @Param('channelId', { transform: checkChannelId }) channelId: string,
    @JsonBody(WatchBody) body: WatchBody,
  ): Promise<WatchResult> {
    const refused = new Map<string, JsonObject>();
    const wanted = body.watch ?? [];
    await Promise.all(
      wanted.map((runId) => this.authorize(credential, runId).catch((error) => refused.set(runId, refusalOf(error)))),
    );
    const watch = wanted.filter((runId) => !refused.has(runId)).map((runId) => keyFor(credential, runId));
    const unwatch = (body.unwatch ?? []).map((runId) => keyFor(credential, runId));
    this.log.control.changeWatches(channelId, { owner: credential.id, watch, unwatch });
    return { refused: Object.fromEntries(refused) };
  }

  @Post('keepalive')
  @Needs('publish')
  @WhenPastRate('admit')
  @Operation('checkRuns', 'Hold off the idle timeout of many runs, and get their endings, answers and messages')
  @Returns(200, "The news, at once. One run's refusal does not touch the others.", ChecksResult)
  async check(
    @CredentialOf() credential: Credential,
    @JsonBody(ChecksBody, ['runs']) { runs }: ChecksBody,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const pages = new InboxPages();
    const claim = claimUntilSent(response);
    const results = await Promise.all(
      runs.map((item) =>
        this.checkOne(credential, item, claim, pages).catch((error) => JSON.stringify({ error: refusalOf(error) })),
      ),
    );
    sendJson(response, 200, `{"runs":[${results.join(',')}]}`);
  }

  onModuleDestroy(): void {
    for (const close of this.open) close();
  }

  private async checkOne(credential: Credential, item: unknown, claim: Claim, pages: InboxPages): Promise<string> {
    const { runId, alive, attempt, ...askings } = parseCheck(item);
    const key = await this.authorize(credential, runId);
    const state = await this.log.control.check(key, alive, attempt);
    return newsJson(this.runReader.history, key, state, askings, claim, pages);
  }

  private async authorize(credential: Credential, runId: string): Promise<RunKey> {
    const key = keyFor(credential, runId);
    const head = credential.labels && (await this.runReader.history.head(key));
    authorizeRun(credential, 'publish', runId, head?.state);
    return key;
  }
}

function checkChannelId(id: string): string {
  if (CHANNEL_ID.test(id)) return id;
  throw invalidRequest(`${quote(id)} is not the id of a channel.`);
}

function refusalOf(error: unknown): JsonObject {
  if (error instanceof RunfeedError) return problemOf(error);
  throw error;
}
