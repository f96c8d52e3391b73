/** Serves a run's details and its past events. */
import type { ServerResponse } from 'node:http';
import { Controller, Get, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { LIMITS, stringifyJson, type StoredEvent } from '#libs/events';
import { cursorAhead, RunReader } from '#libs/reader';
import { formatNamed } from '#libs/formats';
import { Needs } from '../access/access.guard.js';
import { LimitParameter, Operation, Returns } from '../api-docs/decorators.js';
import { existingHead } from '../http/existing-run.js';
import { Query, QueryOf, RunId } from '../http/query.js';
import { sendJson, sendJsonPieces } from '../http/respond.js';
import { EverrunsFilterParameters, EverrunsRangeParameters, ReadingParameters } from '../stream/reading.decorators.js';
import { View } from '../stream/view.js';
import { foreignHistory, PAGE_SIZE } from './foreign-history.js';
import { RunContents } from './run-contents.js';
import { summarize } from './run-summary.js';
import { EventPage, RunDetails } from './runs.dto.js';

@Controller('v1/runs/:runId')
export class HistoryController {
  private readonly contents: RunContents;

  constructor(private readonly runReader: RunReader) {
    this.contents = new RunContents(runReader.history);
  }

  @Get()
  @Needs('read')
  @ApiTags('Runs')
  @Operation('getRun', 'Get a run with its assembled text')
  @Returns(200, 'The run.', RunDetails)
  async describe(@RunId() runId: string, @Res() response: ServerResponse): Promise<void> {
    const { history } = this.runReader;
    const head = await existingHead(history, runId);
    const { status, questions = [] } = head.state;
    const open_questions = questions.flatMap(([id, closing]) => (closing === 0 && status === 'running' ? [id] : []));
    const summary = stringifyJson({ ...summarize(runId, head), open_questions });
    const contents = await this.contents.json(runId, head);
    // The two objects as one, without parsing the larger.
    sendJson(response, 200, `${summary.slice(0, -1)},${contents.slice(1)}`);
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
  async events(@RunId() runId: string, @QueryOf() query: Query, @Res() response: ServerResponse): Promise<void> {
    const view = new View(query, formatNamed(query.text('format')), 'history');
    const { history } = this.runReader;
    if (view.format)
      return sendJsonPieces(response, await foreignHistory(history, runId, { query, view, paging: 'forward' }));
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? LIMITS.historyPage;
    const after = query.integer('after') ?? 0;
    const last = (await existingHead(history, runId)).state.sequence;
    if (after > last) throw cursorAhead(runId, after, last);

    const found: StoredEvent[] = [];
    let size = 0;
    let more = false;
    for await (const page of history.pages(runId, after, last)) {
      // The last event is selected again, so that deltas join across pages.
      const carried = found.splice(-1);
      size -= carried[0]?.text.length ?? 0;
      for (const event of view.select(runId, [...carried, ...page.events])) {
        if ((more = found.length === limit || size > PAGE_SIZE)) break;
        found.push(event);
        size += event.text.length;
      }
      if (more) break;
    }
    const nextAfter = more ? found.at(-1)!.sequence : null;
    sendJson(response, 200, `{"data":[${found.map(({ json }) => json).join(',')}],"next_after":${nextAfter}}`);
  }
}
