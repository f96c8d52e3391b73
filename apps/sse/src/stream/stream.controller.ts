/** Receives a browser's request for one run's stream, and hands it to `RunStreams`. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { ApiBody, ApiTags } from '@nestjs/swagger';
import type { RunKey } from '#libs/events';
import { formatNamed } from '#libs/formats';
import { CredentialOf, FollowsRun, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { InQuery, Operation } from '../api-docs/decorators.js';
import { integer, OBJECT, TEXT } from '../api-docs/schemas.js';
import { Query, RunKeyOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { EverrunsFilterParameters, LastEventIdHeader, ReadingParameters, Streams } from './reading.decorators.js';
import { RequestAnswers } from './request-answers.js';
import { readRunAgentInput } from './run-agent-input.js';
import { checkStreamRequest, LONGEST_TIMEOUT, RunStreams } from './run-streams.js';
import { View } from './view.js';

@ApiTags('Events')
@Controller('v1/runs/:runId')
export class StreamController {
  constructor(
    private readonly streams: RunStreams,
    private readonly answers: RequestAnswers,
  ) {}

  @Get('stream')
  @FollowsRun()
  @Needs('read')
  @Operation('streamRun', 'Stream a run', 'Waits for a run that has not begun, and closes after the ending.')
  @LastEventIdHeader
  @ReadingParameters()
  @InQuery('timeout', integer(1, LONGEST_TIMEOUT), 'In the format dockrion: seconds after which the stream closes.')
  @EverrunsFilterParameters
  @Streams('An unnamed frame for each `Event`, with its sequence as `id`. A fault comes as a frame named `problem`.')
  stream(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    return this.streams.serve(key, new View(new Query(request)), credential, request, response);
  }

  /** For AG-UI's `HttpAgent` and LangGraph's `useStream`. Of the body, only answers to questions are stored. */
  @Post('stream')
  @FollowsRun()
  @Needs('read')
  @Operation(
    'streamRunToAgUi',
    "Stream a run to AG-UI's HttpAgent or LangGraph's useStream",
    'In `ag-ui`, the default, the start and ending carry the ids in the body. In `langgraph`, `command.resume` answers the open interrupt, which takes the scope `answer`.',
  )
  @LastEventIdHeader
  @ReadingParameters()
  @ApiBody({
    required: false,
    schema: { ...OBJECT, properties: { threadId: TEXT, runId: TEXT, input: {}, command: OBJECT } },
  })
  @Streams('A frame for each record of the format.')
  async streamToAgUi(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const query = new Query(request);
    const format = formatNamed(query.text('format') ?? 'ag-ui');
    if (!format?.answering)
      throw invalidRequest(
        'Only format=ag-ui and format=langgraph are read with POST. Read with GET, or publish to /events.',
      );
    checkStreamRequest(request, format);
    const body = await readRunAgentInput(request);
    const view = new View(query, format.answering(body));
    const answers = format.answersIn?.(body);
    const after = answers && (await this.answers.storeFrom(key, answers, credential));
    await this.streams.serve(key, view, credential, request, response, after);
  }
}
