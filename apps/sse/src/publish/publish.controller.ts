/** Receives the events that an emitter posts, and hands the request to a publisher. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Post, Req, Res } from '@nestjs/common';
import { ApiExtraModels, ApiOperation, ApiTags } from '@nestjs/swagger';
import type { RunKey } from '#libs/events';
import { FORMATS, INPUT_FORMATS, NATIVE } from '#libs/formats';
import { WhenPastRate, CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { InHeader, InQuery, Operation, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, choice, COUNT, either, integer, list, ref, seconds, TEXT } from '../api-docs/schemas.js';
import { RunKeyOf } from '../http/query.js';
import { sendJson } from '../http/respond.js';
import { ManyRunsPublisher } from './many-runs-publisher.js';
import { BatchOfRun, EventOfRun, ManyRunsOutcome, RunOutcome, RunRefusal, ShortDeltas } from './publish.dto.js';
import { RecordItem, StreamItem, StreamOutcome } from './publish.dto.js';
import { NewEvent, PublishOutcome } from './publish.dto.js';
import { Publisher } from './publisher.js';

const PUBLISHED_FORMATS = [NATIVE, ...[...FORMATS, ...INPUT_FORMATS].map(({ name }) => name)];

const EventsBody = ApiOperation({
  requestBody: {
    required: true,
    content: {
      'application/json': {
        schema: either(ref(NewEvent), list(ref(NewEvent)), ref('ForeignEvent'), list(ref('ForeignEvent'))),
      },
      'application/x-ndjson': { schema: { ...TEXT, description: 'An event on each line.' } },
      'text/event-stream': { schema: { ...TEXT, description: 'An event in each frame.' } },
      'text/plain': { schema: { ...TEXT, description: 'Any text, with `format=text`.' } },
    },
  },
});

@ApiTags('Events')
@Controller('v1/runs/:runId')
export class PublishController {
  constructor(private readonly publisher: Publisher) {}

  @Post('events')
  @Needs('publish')
  @WhenPastRate('endings')
  @Operation(
    'publish',
    'Publish events',
    'Creates the run if it is new. JSON is stored all or nothing. NDJSON and SSE are stored as they arrive, and on a fault all before it is kept.',
  )
  @InQuery('format', choice(PUBLISHED_FORMATS), 'The format of the body. All but `text` are recognised without it.')
  @InQuery('end', BOOLEAN, 'Ends the run with the body. It fails if the stream failed or broke off.')
  @InHeader('Idempotency-Key', TEXT, 'Makes a retry safe: a repeat gets the first answer. Scoped to the run.')
  @InHeader('Runfeed-Offset', COUNT, 'How many events were sent under this key before this body.')
  @InHeader('Runfeed-Idle-Timeout', seconds(1, 86_400), 'Seconds. Gives the run this timeout if it has none.')
  @InHeader('Runfeed-Attempt', integer(1), 'The attempt that writes. One that has ended gets `attempt_ended`.')
  @EventsBody
  @ApiExtraModels(NewEvent)
  @Returns(
    200,
    "The events are stored. The sequences are null if the run's `events` option dropped them all.",
    PublishOutcome,
  )
  async publish(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    sendJson(response, 200, JSON.stringify(await this.publisher.publish(key, credential, request)));
  }
}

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
  @WhenPastRate('endings')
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
