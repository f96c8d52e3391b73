/** Queues events to be sent to an endpoint again, and tells which dead letters its filters leave out. */
import { Injectable } from '@nestjs/common';
import pLimit from 'p-limit';
import { hasCode, idOf, quote, type RunKey, type StoredEvent } from '#libs/events';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import {
  makeRetriesDue,
  queueDeadLetters,
  queueReplay,
  selectDeadLettersByRun,
  Store,
  unblockEndpoint,
  type DeadLetterChoice,
  type EndpointRow,
  type RunDeadLetters,
} from '#libs/store';
import { runMatches, sendsEvent, sendsEveryEventOf } from '#libs/webhooks';
import { existingHead } from '../http/existing-run.js';
import { invalidRequest } from '../http/respond.js';
import type { QueuedReplay } from './webhooks.dto.js';

const RUNS_IN_PAGE = 200;
const READS_AT_ONCE = 8;
const MOST_NAMED = 5;

interface LeftOut {
  count: number;
  /** The types and runs that are left out, in words. */
  kinds: Set<string>;
  /** The runs of which no dead letter is sent. */
  wholeRuns: Set<RunKey>;
}

@Injectable()
export class Replays {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly runReader: RunReader,
  ) {}

  async ofFailures(endpoint: EndpointRow, since: string): Promise<QueuedReplay> {
    const { store } = this;
    const leftOut = await this.findLeftOut(endpoint, { since });
    const retried = await makeRetriesDue(store, endpoint.id);
    const queued = await queueDeadLetters(store, endpoint.id, since);
    await unblockEndpoint(store, endpoint.id);
    return answer(new Set([...retried, ...queued.filter((key) => !leftOut.wholeRuns.has(key))]).size, leftOut);
  }

  async ofRun(endpoint: EndpointRow, key: RunKey, sequence: number | undefined): Promise<QueuedReplay> {
    const { log, runReader, store } = this;
    const { state } = await existingHead(runReader.history, key);
    if (!runMatches(endpoint, key, state))
      throw invalidRequest(`This endpoint's filters leave out run ${quote(idOf(key))}.`);
    if (sequence !== undefined) {
      if (sequence > state.sequence) throw invalidRequest(`The run has only ${state.sequence} events.`);
      const [event] = (await runReader.history.page(key, sequence - 1)).events;
      if (!sendsEvent(endpoint, event!))
        throw invalidRequest(`This endpoint's filters leave out ${event!.type} events.`);
    }
    if (state.sequence === 0) return { runs: 0 };
    const leftOut = await this.findLeftOut(endpoint, { key, sequence });
    // A new lane must begin where a dispatcher would begin it, or events not yet routed would be skipped.
    const cursor = (await log.sequenceAt(key, endpoint.log_start[log.streamOf(key)]?.position ?? 0)) ?? state.sequence;
    const lane = { endpoint_id: endpoint.id, run_id: key, cursor };
    await queueReplay(store, lane, sequence ?? 1, sequence ?? state.sequence);
    // The run that was told to wait has a wait of its own.
    if (await unblockEndpoint(store, endpoint.id)) await makeRetriesDue(store, endpoint.id);
    return answer(1, leftOut);
  }

  private async findLeftOut(endpoint: EndpointRow, choice: DeadLetterChoice): Promise<LeftOut> {
    const leftOut: LeftOut = { count: 0, kinds: new Set(), wholeRuns: new Set() };
    const limit = pLimit(READS_AT_ONCE);
    const examine = async (run: RunDeadLetters): Promise<void> => {
      const kinds = (await this.wantsRun(endpoint, run.run_id))
        ? await this.unsentTypes(endpoint, run)
        : run.letters.map(() => `run ${quote(idOf(run.run_id))}`);
      leftOut.count += kinds.length;
      for (const kind of kinds) leftOut.kinds.add(kind);
      if (kinds.length === run.letters.length) leftOut.wholeRuns.add(run.run_id);
    };
    for (let after: RunKey | undefined; ;) {
      const runs = await selectDeadLettersByRun(this.store, endpoint.id, choice, { after, limit: RUNS_IN_PAGE });
      await Promise.all(runs.map((run) => limit(examine, run)));
      if (runs.length < RUNS_IN_PAGE) return leftOut;
      after = runs.at(-1)!.run_id;
    }
  }

  private async wantsRun(endpoint: EndpointRow, key: RunKey): Promise<boolean> {
    if (endpoint.run_id === null && Object.keys(endpoint.labels).length === 0) return true;
    const head = await this.runReader.history.head(key);
    return !head || runMatches(endpoint, key, head.state);
  }

  /** One for each letter that is not sent. An event is read only if its type does not settle that. */
  private async unsentTypes(endpoint: EndpointRow, { run_id, letters }: RunDeadLetters): Promise<string[]> {
    const doubtful = new Set(letters.map(({ type }) => type));
    for (const type of doubtful) if (sendsEveryEventOf(endpoint, type)) doubtful.delete(type);
    const unsent: string[] = [];
    let page: readonly StoredEvent[] = [];
    for (const { sequence, type } of letters.filter(({ type }) => doubtful.has(type))) {
      if (sequence > (page.at(-1)?.sequence ?? 0)) page = await this.eventsFrom(run_id, sequence);
      const event = page[0] && page[sequence - page[0].sequence];
      if (!event || !sendsEvent(endpoint, event)) unsent.push(`type ${quote(type)}`);
    }
    return unsent;
  }

  private async eventsFrom(key: RunKey, sequence: number): Promise<readonly StoredEvent[]> {
    try {
      return (await this.runReader.history.page(key, sequence - 1)).events;
    } catch (error) {
      if (hasCode(error, 'history_gone')) return [];
      throw error;
    }
  }
}

function answer(runs: number, { count, kinds }: LeftOut): QueuedReplay {
  if (count === 0) return { runs };
  const named = [...kinds].sort().slice(0, MOST_NAMED).join(', ') + (kinds.size > MOST_NAMED ? ' and others' : '');
  const [letters, them] = count === 1 ? ['1 dead letter is', 'it'] : [`${count} dead letters are`, 'them'];
  const detail = `${letters} not sent, since the endpoint's filters leave out ${named}. Change the filters, or dismiss ${them}.`;
  return { runs, left_out: count, warnings: [{ code: 'left_out', detail }] };
}
