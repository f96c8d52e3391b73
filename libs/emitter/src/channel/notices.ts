// This module keeps a feed's stream of notices open, and tells the server only of changes to the runs it should cover.
import { LIMITS } from '#libs/events';
import type { ChangeWatches, ChannelTransport } from './channel-transport.js';

const REOPEN_PAUSE = 500;
/** A watch that no notice has confirmed after this long is sent again. */
const CONFIRMATION_TIMEOUT = 3_000;

export class Notices {
  private readonly wanted = new Set<string>();
  /** When each of these watches was last sent. */
  private readonly unconfirmed = new Map<string, number>();
  private readonly unwanted = new Set<string>();
  private stream: { stop: AbortController; change?: ChangeWatches; isChanging?: boolean } | undefined;
  private lostAt = -Infinity;

  constructor(
    private readonly transport: ChannelTransport,
    private readonly onNotice: (runId: string) => void,
  ) {}

  watch(runId: string): void {
    if (this.wanted.has(runId)) return;
    this.wanted.add(runId);
    this.unwanted.delete(runId);
    this.unconfirmed.set(runId, -Infinity);
  }

  unwatch(runId: string): void {
    if (!this.wanted.delete(runId)) return;
    this.unconfirmed.delete(runId);
    if (this.stream) this.unwanted.add(runId);
  }

  /** Opens the stream if it is needed, and sends what has changed. Call it again and again. */
  sync(): void {
    const now = performance.now();
    if (this.stream) void this.sendChanges(this.stream, now);
    else if (this.wanted.size > 0 && now - this.lostAt >= REOPEN_PAUSE) void this.open();
  }

  close(): void {
    const { stream } = this;
    this.stream = undefined;
    try {
      stream?.stop.abort();
    } catch {
      // workerd refuses to abort a fetch of another incoming request. It ends with that request.
    }
  }

  private async open(): Promise<void> {
    const stream: typeof this.stream = (this.stream = { stop: new AbortController() });
    const onOpen = (change: ChangeWatches): void => {
      if (this.stream !== stream) return;
      stream.change = change;
      this.unwanted.clear();
      for (const runId of this.wanted) this.unconfirmed.set(runId, -Infinity);
      this.sync();
    };
    const onNotice = (runId: string): void => {
      this.unconfirmed.delete(runId);
      this.onNotice(runId);
    };
    // Notices only save time. Whatever refuses them also refuses the checks, which report it.
    await this.transport.listen({ onOpen, onNotice }, stream.stop.signal).catch(() => undefined);
    if (this.stream !== stream) return;
    this.stream = undefined;
    this.lostAt = performance.now();
  }

  private async sendChanges(stream: NonNullable<typeof this.stream>, now: number): Promise<void> {
    if (!stream.change || stream.isChanging) return;
    const watch = [...this.unconfirmed]
      .filter(([, sentAt]) => now - sentAt >= CONFIRMATION_TIMEOUT)
      .slice(0, LIMITS.channelRuns)
      .map(([runId]) => runId);
    const unwatch = [...this.unwanted].slice(0, LIMITS.channelRuns);
    if (watch.length + unwatch.length === 0) return;
    for (const runId of watch) this.unconfirmed.set(runId, now);
    for (const runId of unwatch) this.unwanted.delete(runId);
    stream.isChanging = true;
    try {
      await stream.change(watch, unwatch);
    } catch {
      for (const runId of unwatch) if (!this.wanted.has(runId)) this.unwanted.add(runId);
    } finally {
      stream.isChanging = false;
    }
  }
}
