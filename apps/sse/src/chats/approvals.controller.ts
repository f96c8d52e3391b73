/** Decides which answer to an AI SDK tool approval counts. The answer itself goes from the page to the app's route. */
import { Controller, HttpCode, Param, Post } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { hasCode, RunfeedError, runKey } from '#libs/events';
import { holdApproval, selectApprovalAnswer, selectApprovalRequest, selectChatRuns, settleApproval } from '#libs/store';
import { Store, type ApprovalClaim } from '#libs/store';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { Operation, Returns } from '../api-docs/decorators.js';
import type { Credential } from '../credentials/credential.js';
import { JsonBody } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';
import { ChatFinder } from './chat-finder.js';
import { ApprovalsBody } from './chats.dto.js';

/** How many of a chat's latest runs may have asked. */
const LATEST = 1_000;
/** A page renews its claim while it waits for the app, so only that of a closed page lapses. */
const HOLD_SECONDS = 10;

interface Claim extends ApprovalClaim {
  approvalId: string;
  /** A later run is under way, which may have got an earlier claim's answer although its page never heard so. */
  mayBeInUse: boolean;
}

@ApiTags('Runs')
@Controller('v1/chats/:chatId')
export class ApprovalsController {
  constructor(
    private readonly store: Store,
    private readonly finder: ChatFinder,
  ) {}

  @Post('approvals')
  @HttpCode(204)
  @Needs('answer')
  @Operation(
    'claimApprovals',
    "Claim the right to answer the AI SDK's tool approvals",
    'The first claim gets all of them, and a later one `already_answered`. An approval that no run in reach asked for is passed over.',
  )
  @Returns(204, 'Done.')
  async claim(
    @Param('chatId') chatId: string,
    @CredentialOf() credential: Credential,
    @JsonBody(ApprovalsBody) body: ApprovalsBody,
  ): Promise<void> {
    const { tenant } = credential;
    const { claim_id } = body;
    const [approved, denied, state] = [body.approved ?? [], body.denied ?? [], body.state ?? 'sending'];
    const answers = new Map([...approved, ...denied].map((id) => [id, approved.includes(id)]));
    if (answers.size === 0 || answers.size < approved.length + denied.length)
      throw invalidRequest('Name one approval or more in "approved" and "denied", each once.');
    if (`${chatId}${claim_id}`.includes('\0')) throw invalidRequest('An id must not contain NUL.');

    if (state !== 'sending') {
      for (const claim of await this.find(chatId, credential, claim_id, answers))
        await settleApproval(this.store.forTenant(tenant), claim, state === 'sent');
      return;
    }
    // While the persister is away, the approvals that it has stored can still be decided.
    const lag = await this.finder.upToDate({ tenant, chatId }).catch((error: unknown) => {
      if (hasCode(error, 'unavailable')) return error;
      throw error;
    });
    const claims = await this.find(chatId, credential, claim_id, answers);
    if (lag && claims.length < answers.size) throw lag;
    await this.store.forTenant(tenant).transaction(async (sql) => {
      for (const claim of claims) {
        if (!claim.has_outcome && (await holdApproval(sql, claim, HOLD_SECONDS, !claim.mayBeInUse))) continue;
        throw alreadyAnswered(claim.approvalId, await selectApprovalAnswer(sql, claim));
      }
    });
  }

  /** In one order for every request, so that two cannot deadlock. */
  private async find(
    chatId: string,
    { tenant, labels, runIds }: Credential,
    claim_id: string,
    answers: Map<string, boolean>,
  ): Promise<Claim[]> {
    const sql = this.store.forTenant(tenant);
    const keys = runIds?.map((runId) => runKey(tenant, runId));
    const runs = await selectChatRuns(sql, { tenant, chatId, labels, keys, direction: 'older', limit: LATEST });
    const newestFirst = runs.map(({ run_id }) => run_id);
    const claims: Claim[] = [];
    for (const approvalId of [...answers.keys()].sort()) {
      const request = await selectApprovalRequest(sql, newestFirst, approvalId);
      if (!request) continue;
      const later = runs.slice(0, newestFirst.indexOf(request.run_id));
      const mayBeInUse = later.some(({ status }) => status === 'running');
      claims.push({ ...request, approvalId, claim_id, approved: answers.get(approvalId)!, mayBeInUse });
    }
    return claims;
  }
}

function alreadyAnswered(request_id: string, value: boolean | undefined): RunfeedError {
  const answer = value === undefined ? 'answered' : value ? 'approved' : 'denied';
  return new RunfeedError('already_answered', `This tool call was already ${answer}. The first answer counts.`, {
    request_id,
    outcome: 'answered',
    value,
  });
}
