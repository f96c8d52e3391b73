// This module gives a feed's `Channel` its notices and checks straight from the log. It is loaded only for a NATS URL.
import {
  hasCode,
  idOf,
  parseToJsValues,
  readInbox,
  readNews,
  runFields,
  runKey,
  type Envelope,
  type InboxCursor,
  type InboxPage,
  type ReadEvents,
  type RunfeedError,
  type RunKey,
} from '#libs/events';
import { WatchedRuns, type ArchivedMessagePart, type RunLog } from '#libs/log';
import {
  aborted,
  asOutcome,
  parsePage,
  updateOf,
  type ChannelTransport,
  type NoticeListener,
  type RunCheck,
  type RunUpdate,
} from './channel-transport.js';
import type { ThreadTarget } from './keep-alive-thread.js';

export class NatsChannel implements ChannelTransport {
  constructor(
    private readonly log: RunLog,
    readonly threadTarget: ThreadTarget,
    private readonly tenant: string,
  ) {}

  check(runs: readonly RunCheck[]): Promise<(RunUpdate | RunfeedError)[]> {
    return Promise.all(runs.map((run) => this.checkOne(run).catch(asOutcome)));
  }

  async listen(listener: NoticeListener, signal: AbortSignal): Promise<void> {
    const keyOf = (runId: string): RunKey => runKey(this.tenant, runId);
    const runs = new WatchedRuns(this.log.control, (key) => listener.onNotice(idOf(key)));
    listener.onOpen((watch, unwatch) => runs.change(watch.map(keyOf), unwatch.map(keyOf)));
    await aborted(signal);
    runs.close();
  }

  private async checkOne({ runId, attempt, alive, inbox, ...askings }: RunCheck): Promise<RunUpdate> {
    const key = runKey(this.tenant, runId);
    const state = await this.log.control.check(key, alive, attempt);
    const read: ReadEvents = async (after) => (await this.log.read(key, after)).events;
    const update = updateOf(state, await readNews(state, askings, read));
    if (inbox === undefined) return update;
    const page = readInbox(state, inbox, read).then(parsePage, (error: unknown) =>
      hasCode(error, 'history_gone') ? this.readArchived(key, inbox) : Promise.reject(error),
    );
    return { ...update, inbox: await page.catch(asOutcome) };
  }

  /** Asks a persister for the next message, which the log has dropped. */
  private async readArchived(key: RunKey, inbox: InboxCursor): Promise<InboxPage<Envelope>> {
    for (let json = ''; ;) {
      const request = { ...runFields(key), inbox, offset: json.length };
      const { part, length, after, more } = await this.log.calls.call<ArchivedMessagePart>('inbox', request);
      json += part;
      if (json.length >= length) return { messages: length ? [parseToJsValues(json) as Envelope] : [], after, more };
      inbox = after - 1;
    }
  }
}
