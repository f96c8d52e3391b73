/** Reads a chat's earlier runs, for a format whose stream of one run holds the whole chat. */
import { Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { hasCode, idOf, messageOf, runKey, stringifyJson } from '#libs/events';
import type { JsonObject, RunKey, RunState } from '#libs/events';
import { Encoder, formatNamed, type OutputFormat } from '#libs/formats';
import { RunReader } from '#libs/reader';
import { CHAT_LABELS, selectChatRuns, Store, type ChatRun } from '#libs/store';
import type { Credential } from '../credentials/credential.js';
import { RunStreams } from '../stream/run-streams.js';
import { ChatFinder } from './chat-finder.js';

const MOST_RUNS = 200;
const CONCURRENT_RUNS = 8;

@Injectable()
export class EarlierRuns implements OnModuleInit {
  private readonly logger = new Logger(EarlierRuns.name);
  /** Every turn of a chat reads the same runs again. The time limit bounds how long a deleted run's text stays. */
  private readonly summaries = new LRUCache<string, JsonObject>({
    maxSize: 32 * 1024 * 1024,
    sizeCalculation: (summary) => 2 * stringifyJson(summary).length,
    ttl: 10 * 60_000,
    ttlAutopurge: true,
  });

  constructor(
    private readonly store: Store,
    private readonly runReader: RunReader,
    private readonly finder: ChatFinder,
    private readonly streams: RunStreams,
  ) {}

  onModuleInit(): void {
    this.streams.inChat = (format, key, state, credential) => this.inChat(format, key, state, credential);
  }

  private async inChat(format: OutputFormat, key: RunKey, state: RunState, reader: Credential): Promise<OutputFormat> {
    const chatId = CHAT_LABELS.map((name) => state.options?.labels?.[name]).find((id) => id !== undefined);
    if (chatId === undefined) return format;
    // A live answer needs no Postgres, so it is sent even when its history cannot be.
    const runs = await this.before(key, state, chatId, reader).catch((error: unknown) => {
      this.logger.warn(`A stream goes without its chat's earlier runs: ${messageOf(error)}`);
      return [];
    });
    const summaries = await pLimit(CONCURRENT_RUNS).map(runs, (run) => this.summaryOf(run, formatNamed(format.name)!));
    return format.chat!.after(runs.flatMap((run, at) => (summaries[at] ? [[idOf(run.run_id), summaries[at]]] : [])));
  }

  /** Oldest first, and only those that the credential may read. */
  private async before(key: RunKey, state: RunState, chatId: string, reader: Credential): Promise<ChatRun[]> {
    const { tenant, labels, runIds } = reader;
    await this.finder.upToDate({ tenant, chatId }).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
    });
    const chat = { tenant, chatId, labels, keys: runIds?.map((runId) => runKey(tenant, runId)) };
    const from = { created_at: new Date(state.created_at), run_id: key };
    const query = { ...chat, from, direction: 'older', limit: MOST_RUNS } as const;
    return (await selectChatRuns(this.store.forTenant(tenant), query)).filter((run) => run.run_id !== key).reverse();
  }

  /** Nothing for a run that has no events, or has lost them. */
  private async summaryOf(run: ChatRun, format: OutputFormat): Promise<JsonObject | undefined> {
    const cacheKey = JSON.stringify([format.name, run.run_id, run.created_at, run.last_sequence]);
    const cached = this.summaries.get(cacheKey);
    if (cached) return cached;
    const encoder = new Encoder(format);
    try {
      for await (const { events } of this.runReader.history.pages(run.run_id, 0, run.last_sequence))
        for (const event of events) encoder.skip(event);
    } catch (error) {
      if (hasCode(error, 'history_gone')) return undefined;
      throw error;
    }
    const summary = encoder.reopeningRecords().find((record) => format.chat!.isSummary(record));
    this.summaries.set(cacheKey, summary);
    return summary;
  }
}
