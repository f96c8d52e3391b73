import type { ServerResponse } from 'node:http';
import { Controller, Get, Res } from '@nestjs/common';
import { endingOf, LIMITS, stringifyJson, Transcript, type StoredEvent } from '#libs/events';
import { cursorAhead } from '#libs/feed';
import { Services } from '#libs/runtime';
import { Needs } from '../access/access.guard.js';
import { Query, QueryOf, RunId } from '../http/query.js';
import { sendJson } from '../http/respond.js';
import { cursorOf } from '../stream/cursor.js';
import { View } from '../stream/view.js';
import { foreignHistory } from './foreign-history.js';
import { existingHead, summarize } from './run-summary.js';

/** A page ends early past this size; `next_after` says that more follows. */
const PAGE_SIZE = 8 * 1024 * 1024;

@Controller('v1/runs/:runId')
export class HistoryController {
  constructor(private readonly services: Services) {}

  @Get()
  @Needs('read')
  async describe(@RunId() runId: string, @Res() response: ServerResponse): Promise<void> {
    const { history } = this.services.feed;
    const head = await existingHead(history, runId);
    const transcript = new Transcript();
    let ending: unknown = null;
    for await (const { events } of history.pages(runId, 0, head.state.sequence)) {
      for (const event of events) {
        transcript.add(event);
        if (endingOf(event.type)) ending = event.envelope.data;
      }
    }
    const { status, questions = [] } = head.state;
    const description = {
      ...summarize(runId, head),
      text: transcript.joined('text'),
      reasoning: transcript.joined('reasoning'),
      messages: transcript.messages,
      open_questions: questions.flatMap(([id, closing]) => (closing === 0 && status === 'running' ? [id] : [])),
      ending,
    };
    sendJson(response, 200, stringifyJson(description));
  }

  @Get('events')
  @Needs('read')
  async events(@RunId() runId: string, @QueryOf() query: Query, @Res() response: ServerResponse): Promise<void> {
    const view = new View(query);
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? LIMITS.historyPage;
    const { history } = this.services.feed;
    const cursor = await cursorOf(history, runId, query, view.format);
    const { after } = cursor;
    const last = (await existingHead(history, runId)).state.sequence;
    if (after > last) throw cursorAhead(runId, after, last);
    if (view.format) {
      return sendJson(
        response,
        200,
        await foreignHistory(history, runId, view, { ...cursor, last, limit, size: PAGE_SIZE }),
      );
    }

    const found: StoredEvent[] = [];
    let size = 0;
    let more = false;
    for await (const page of history.pages(runId, after, last)) {
      // The last event is selected again, so that deltas join across pages.
      const carried = found.splice(-1);
      size -= carried[0]?.text.length ?? 0;
      for (const event of view.select(runId, [...carried, ...page.events], true)) {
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
