// This module reads an inbox for an emitter on NATS, which cannot reach the messages that only Postgres still has.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { checkInboxCursor, checkRunId, numberOf, readInbox, type JsonObject, type ReadEvents } from '#libs/events';
import { RunLog, type ArchivedMessagePart } from '#libs/log';
import { RunReader } from '#libs/reader';

@Injectable()
export class InboxCalls implements OnApplicationBootstrap, OnModuleDestroy {
  private stop: (() => void) | undefined;

  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
  ) {}

  onApplicationBootstrap(): void {
    this.stop = this.log.calls.serve('inbox', (request) => this.nextMessage(request));
  }

  onModuleDestroy(): void {
    this.stop?.();
  }

  /** A message may be larger than NATS carries, so the caller asks for it a part at a time. */
  private async nextMessage({ run_id, inbox, offset }: JsonObject): Promise<ArchivedMessagePart> {
    const runId = checkRunId(run_id);
    const state = await this.log.control.check(runId, false);
    const read: ReadEvents = async (after) => (await this.runReader.history.page(runId, after)).events;
    const { messages, after, more } = await readInbox(state, checkInboxCursor(inbox), read, 1);
    const json = messages[0]?.json ?? '';
    const start = numberOf(offset) ?? 0;
    return { part: json.slice(start, start + this.log.calls.longestText), length: json.length, after, more };
  }
}
