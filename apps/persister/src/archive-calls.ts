// This module reads an inbox or a run's events for an emitter on NATS, which cannot reach what only Postgres still has.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { checkInboxCursor, checkRunFields, numberOf, readInbox, type JsonObject, type ReadEvents } from '#libs/events';
import { archivedReply, RunLog, type ArchivedEvents, type ArchivedMessagePart } from '#libs/log';
import { RunReader } from '#libs/reader';

@Injectable()
export class ArchiveCalls implements OnApplicationBootstrap, OnModuleDestroy {
  private stops: (() => void)[] = [];

  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
  ) {}

  onApplicationBootstrap(): void {
    this.stops = [
      this.log.calls.serve('inbox', (request) => this.nextMessage(request)),
      this.log.calls.serve('events', (request) => this.nextEvents(request)),
    ];
  }

  onModuleDestroy(): void {
    for (const stop of this.stops) stop();
  }

  private async nextEvents({ after, offset, ...run }: JsonObject): Promise<ArchivedEvents> {
    const { events } = await this.runReader.history.page(checkRunFields(run), numberOf(after) ?? 0);
    return archivedReply(events, numberOf(offset) ?? 0, this.log.calls.longestText);
  }

  /** A message may be larger than NATS carries, so the caller asks for it a part at a time. */
  private async nextMessage({ inbox, offset, ...run }: JsonObject): Promise<ArchivedMessagePart> {
    const key = checkRunFields(run);
    const state = await this.log.control.check(key, false);
    const read: ReadEvents = async (after) => (await this.runReader.history.page(key, after)).events;
    const { messages, after, more } = await readInbox(state, checkInboxCursor(inbox), read, 1);
    const json = messages[0]?.json ?? '';
    const start = numberOf(offset) ?? 0;
    return { part: json.slice(start, start + this.log.calls.longestText), length: json.length, after, more };
  }
}
