/** Serves the routes on which people rate runs and messages. */
import { Controller, Get, HttpCode, Param, Post } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { hasCode, idOf, LIMITS, runKey, type RunKey } from '#libs/events';
import { RunReader } from '#libs/reader';
import { RedactionRules } from '#libs/runtime';
import { deleteFeedback, selectChatRuns, selectFeedback, Store, upsertFeedback, type FeedbackRow } from '#libs/store';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { Operation, PagingParameters, Returns } from '../api-docs/decorators.js';
import { ChatFinder } from '../chats/chat-finder.js';
import type { Credential } from '../credentials/credential.js';
import { existingHead } from '../http/existing-run.js';
import { JsonBody } from '../http/json-body.js';
import { Query, QueryOf, RunKeyOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Feedback, FeedbackBody, FeedbackPage } from './feedback.dto.js';
import { personOf } from './person.js';

/** How many messages of one run a person may rate. */
const MOST_RATED = 1_000;
/** How many of a chat's latest runs are considered. */
const CHAT_RUNS = 10_000;

@ApiTags('Runs')
@Controller('v1')
export class FeedbackController {
  constructor(
    private readonly store: Store,
    private readonly runReader: RunReader,
    private readonly redaction: RedactionRules,
    private readonly finder: ChatFinder,
  ) {}

  @Post('runs/:runId/feedback')
  @HttpCode(200)
  @Needs('answer')
  @Operation('giveFeedback', 'Rate a run or one of its messages', "It replaces the same person's earlier feedback.")
  @Returns(200, 'It is stored.', Feedback)
  async give(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @JsonBody(FeedbackBody, ['score']) { score, comment, message_id }: FeedbackBody,
  ): Promise<Feedback> {
    const { tenant, actor = null } = credential;
    const { history } = this.runReader;
    const store = this.store.forTenant(tenant);
    const { state } = await existingHead(history, key);
    const person = personOf(credential);
    const feedback = {
      run_id: key,
      run_created_at: state.created_at,
      person,
      message_id: message_id ?? null,
      score,
      comment: comment ? this.redaction.redact(tenant, comment) : null,
      actor: actor && this.redaction.redact(tenant, actor),
    };
    const row = await upsertFeedback(store, feedback, MOST_RATED);
    if (!row) throw invalidRequest(`One person may rate at most ${MOST_RATED} messages of a run.`);
    // A deletion that came in between may already have cleared the run's feedback.
    await existingHead(history, key).catch(async (error: unknown) => {
      if (hasCode(error, 'history_gone')) await deleteFeedback(store, key);
      throw error;
    });
    return shown(row, person);
  }

  @Get('runs/:runId/feedback')
  @Needs('read')
  @Operation('listFeedback', "List a run's feedback", "A key gets everyone's, and a token its holder's.")
  @PagingParameters
  @Returns(200, 'A page.', FeedbackPage)
  async ofRun(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
  ): Promise<FeedbackPage> {
    await existingHead(this.runReader.history, key);
    return this.page([key], credential, query, credential.role ? undefined : personOf(credential));
  }

  @Get('chats/:chatId/feedback')
  @Needs('read')
  @Operation('listChatFeedback', "List the caller's own feedback in a chat")
  @PagingParameters
  @Returns(200, 'A page. It is empty for a chat that has no runs.', FeedbackPage)
  async ofChat(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
  ): Promise<FeedbackPage> {
    // Postgres refuses NUL, and so do labels.
    if (chatId.includes('\0')) return { data: [] };
    const { tenant, labels, runIds } = credential;
    await this.finder.upToDate({ tenant, chatId });
    const runs = await selectChatRuns(this.store.forTenant(tenant), {
      tenant,
      chatId,
      labels,
      keys: runIds?.map((runId) => runKey(tenant, runId)),
      direction: 'older',
      limit: CHAT_RUNS,
    });
    const keys = runs.map(({ run_id }) => run_id);
    return this.page(keys, credential, query, personOf(credential));
  }

  private async page(keys: RunKey[], credential: Credential, query: Query, person?: string): Promise<FeedbackPage> {
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? LIMITS.historyPage;
    const wanted = { keys, person, below: query.integer('cursor'), limit: limit + 1 };
    const rows = await selectFeedback(this.store.forTenant(credential.tenant), wanted);
    const caller = personOf(credential);
    return {
      data: rows.slice(0, limit).map((row) => shown(row, caller)),
      next_cursor: rows.length > limit ? String(rows[limit - 1]!.position) : undefined,
    };
  }
}

function shown({ run_id, person, position, updated_at, ...given }: FeedbackRow, caller: string): Feedback {
  return { run_id: idOf(run_id), ...given, own: person === caller, updated_at: updated_at.toISOString() };
}
