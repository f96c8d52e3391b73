/** Receives the events of many runs in one request, and hands it to `ManyRunsPublisher`. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Post, Req, Res } from '@nestjs/common';
import { ApiExtraModels, ApiOperation, ApiTags } from '@nestjs/swagger';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { InHeader, InQuery, Operation, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, choice, either, list, ref, seconds, TEXT } from '../api-docs/schemas.js';
import { sendJson } from '../http/respond.js';
import { ManyRunsPublisher } from './many-runs-publisher.js';
import { BatchOfRun, EventOfRun, ManyRunsOutcome, RunOutcome, RunRefusal, ShortDeltas } from './many-runs.dto.js';
import { RecordItem, StreamItem, StreamOutcome } from './many-runs.dto.js';
import { PUBLISHED_FORMATS } from './publish.controller.js';

const ItemsBody = ApiOperation({
  requestBody: {
    required: true,
    content: {
      'application/json': { schema: list(either(ref(EventOfRun), ref(BatchOfRun), ref('ForeignEvent'))) },
      'application/x-ndjson': { schema: { ...TEXT, description: 'An event or a batch on each line.' } },
    },
  },
});

@ApiTags('Events')
@Controller('v1/events')
export class PublishManyController {
  constructor(private readonly publisher: ManyRunsPublisher) {}

  @Post()
  @Needs('publish')
  @Operation(
    'publishMany',
    'Publish events of many runs',
    "Each item names its run. One run's refusal does not touch the others. A body that cannot be read stores nothing.",
  )
  @InQuery('format', choice(PUBLISHED_FORMATS.filter((name) => name !== 'text')), 'The format of the plain events.')
  @InQuery('end', BOOLEAN, 'Ends each run with the body. Not for batches.')
  @InHeader('Idempotency-Key', TEXT, 'Makes a retry safe for each run, except where a batch has its own key.')
  @InHeader('Runfeed-Idle-Timeout', seconds(1, 86_400), 'Seconds. Gives each run this timeout if it has none.')
  @ItemsBody
  @ApiExtraModels(EventOfRun, BatchOfRun, ShortDeltas, RecordItem, StreamItem, StreamOutcome, RunOutcome, RunRefusal)
  @Returns(200, 'For each run, what was stored or why it was refused.', ManyRunsOutcome)
  async publish(
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    sendJson(response, 200, await this.publisher.publish(credential, request));
  }
}
