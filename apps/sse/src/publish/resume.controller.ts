/** Serves the route by which a worker starts a run, or takes it over as a new attempt. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Post, Req, Res } from '@nestjs/common';
import { ApiBody, ApiTags } from '@nestjs/swagger';
import { checkRunOptions, LIMITS, stringifyJson, type ReadEvents, type RunKey } from '#libs/events';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { EndpointRegistry, filterWarnings } from '#libs/webhooks';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { labelsGuard } from '../access/run-options.js';
import { Field, InHeader, Operation, OptionalField, Returns } from '../api-docs/decorators.js';
import { integer, list, nullable, OBJECT, ref, seconds, TEXT } from '../api-docs/schemas.js';
import { Warning } from '../api-docs/warning.dto.js';
import type { Credential } from '../credentials/credential.js';
import { readJson, validated } from '../http/json-body.js';
import { headerOf, RunKeyOf } from '../http/query.js';
import { sendJson } from '../http/respond.js';
import { Quotas } from '../limits/quotas.js';
import { OptionsBody, RunWebhook } from '../runs/runs.dto.js';
import { BatchStore } from './batch.js';

class ResumeBody {
  @OptionalField(ref('Json'), 'Of `run.started`, if the run has not started.') data?: unknown;
  @OptionalField(OBJECT, 'Of `run.started` too.') context?: object;
  @OptionalField(OptionsBody, 'Applied with the takeover.') options?: OptionsBody;
  @OptionalField(seconds(1, 86_400), 'Gives the run this timeout if it has none.') idle_timeout?: number;
}

class NewAttempt {
  @Field(integer(1), 'Name it in every write and keep-alive.') attempt!: number;
  @Field(integer(1), 'Of its `run.started` or `run.resumed`.') sequence!: number;
  @Field(nullable(OBJECT), 'The `name` and `data` of the last checkpoint.') checkpoint!: object | null;
  @Field(
    list(OBJECT),
    'Those since the checkpoint, by position: `sequence`, `data`, any `question_digest`, and the `closing` event or null.',
  )
  questions!: object[];
  @OptionalField(RunWebhook, 'If the options name one.') webhook?: RunWebhook;
  @OptionalField([Warning], 'Filters of the webhook that look like a mistake.') warnings?: Warning[];
}

@ApiTags('Runs')
@Controller('v1/runs/:runId')
export class ResumeController {
  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
    private readonly endpoints: EndpointRegistry,
    private readonly batches: BatchStore,
    private readonly quotas: Quotas,
  ) {}

  @Post('resume')
  @Needs('publish')
  @Operation(
    'resumeRun',
    'Start a run, or take it over as a new attempt',
    'The earlier attempt is fenced, and its output since the last checkpoint is withdrawn.',
  )
  @InHeader('Idempotency-Key', TEXT, 'Makes a retry safe: a repeat gets the same attempt. Use a new one for each.')
  @ApiBody({ type: ResumeBody, required: false })
  @Returns(200, 'The attempt, and what it goes on from.', NewAttempt)
  async resume(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const body = validated(ResumeBody, (await readJson(request, LIMITS.eventBytes)) ?? {}, 'The body');
    const given = body.options == null ? undefined : validated(OptionsBody, body.options, '"options"');
    const options = given && checkRunOptions(given);
    const defaults = body.idle_timeout == null ? undefined : checkRunOptions({ idle_timeout: body.idle_timeout });
    const guard = labelsGuard(credential, key, options);
    const endpoint = given?.webhook == null ? undefined : this.endpoints.check(given.webhook);
    const webhook =
      endpoint &&
      (await this.batches.addWebhook(key, credential, endpoint, { events: [], starts: true, options, guard }));
    const read: ReadEvents = async (after) => (await this.runReader.history.page(key, after)).events;
    const idempotencyKey = headerOf(request, 'idempotency-key');
    const bytes = Buffer.byteLength(stringifyJson([body.data ?? null, body.context ?? null]));
    const unlessRepeated = this.quotas.admission(credential, key, [], bytes);
    const resumption = await this.log.resume(
      key,
      { data: body.data, context: body.context, options, defaults, guard, unlessRepeated, key: idempotencyKey },
      read,
    );
    sendJson(response, 200, stringifyJson({ ...resumption, webhook, warnings: endpoint && filterWarnings(endpoint) }));
  }
}
