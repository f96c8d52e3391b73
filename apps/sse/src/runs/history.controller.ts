/** Serves a run's details and its past events. */
import type { ServerResponse } from 'node:http';
import { Controller, Get, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { idOf, keyText, LIMITS, stringifyJson, type RunKey } from '#libs/events';
import { Prices } from '#libs/prices';
import { cursorAhead, RunReader, type RunHead } from '#libs/reader';
import { Settings } from '#libs/runtime';
import { Needs } from '../access/access.guard.js';
import { LimitParameter, Operation, Returns } from '../api-docs/decorators.js';
import { existingHead } from '../http/existing-run.js';
import { Query, QueryOf, RunKeyOf } from '../http/query.js';
import { sendJson } from '../http/respond.js';
import { SharedAnswers } from '../limits/read-memory.js';
import { EverrunsFilterParameters, EverrunsRangeParameters, ReadingParameters } from '../stream/reading.decorators.js';
import { View } from '../stream/view.js';
import { foreignHistory } from './foreign-history.js';
import { nativeHistory } from './native-history.js';
import { RunContents } from './run-contents.js';
import { summarize } from './run-summary.js';
import { EventPage, Run, RunDetails } from './runs.dto.js';

@Controller('v1/runs/:runId')
export class HistoryController {
  private readonly contents: RunContents;
  private readonly answers = new SharedAnswers();

  constructor(
    private readonly runReader: RunReader,
    settings: Settings,
  ) {
    this.contents = new RunContents(runReader.history, new Prices(settings.prices));
  }

  @Get()
  @Needs('read')
  @ApiTags('Runs')
  @Operation('getRun', 'Get a run with its assembled text')
  @Returns(200, 'The run.', RunDetails)
  async describe(@RunKeyOf() key: RunKey, @Res() response: ServerResponse): Promise<void> {
    const { history } = this.runReader;
    const head = await existingHead(history, key);
    const { status, questions = [] } = head.state;
    const open_questions = questions.flatMap(([id, closing]) => (closing === 0 && status === 'running' ? [id] : []));
    const summary = stringifyJson({ ...summarize(idOf(key), head), open_questions });
    const body = await this.answers.get(`${keyText(key)} ${summary}`, response, async (claim) => {
      const contents = await this.contents.json(key, head, claim);
      // The two objects as one, without parsing the larger.
      return Buffer.concat([Buffer.from(`${summary.slice(0, -1)},`), contents.subarray(1)]);
    });
    sendJson(response, 200, body);
  }

  @Get('summary')
  @Needs('read')
  @ApiTags('Runs')
  @Operation('getRunSummary', "Get a run's status and labels", 'It reads no events, so it is cheap to poll.')
  @Returns(200, 'The run.', Run)
  async summary(@RunKeyOf() key: RunKey): Promise<Run> {
    return summarize(idOf(key), await existingHead(this.runReader.history, key));
  }

  @Get('events')
  @Needs('read')
  @ApiTags('Events')
  @Operation('listEvents', "Read a run's history")
  @ReadingParameters()
  @LimitParameter
  @EverrunsFilterParameters
  @EverrunsRangeParameters
  @Returns(200, 'A page, in order. Its items are foreign events only if `format` asks for them.', EventPage)
  async events(@RunKeyOf() key: RunKey, @QueryOf() query: Query, @Res() response: ServerResponse): Promise<void> {
    const view = new View(query);
    const { history } = this.runReader;
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? LIMITS.historyPage;
    const after = view.format ? 0 : (query.integer('after') ?? 0);
    const head = await existingHead(history, key);
    const last = head.state.sequence;
    if (after > last) throw cursorAhead(key, after, last);
    const body = await this.answers.get(pageKey(key, head, response), response, async (claim) => {
      const json = view.format
        ? await foreignHistory(history, key, { query, view, paging: 'forward', claim })
        : await nativeHistory(history, key, { after, last, limit, view, claim });
      // Paging forward never answers in pieces.
      return Buffer.from(json as string);
    });
    sendJson(response, 200, body);
  }
}

/** The time of creation tells a run from an earlier one of the same id. */
function pageKey(key: RunKey, { state }: RunHead, { req }: ServerResponse): string {
  return `${keyText(key)} ${state.created_at} ${state.sequence} ${req.url}`;
}
