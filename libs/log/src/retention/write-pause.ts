// This module stops all writes to the log while a full store is trimmed.
import { isPaused, type StreamInfo, type Streams } from '../storage/streams.js';

/**
 * A full store takes no heads, so its records must go first, and until the heads are saved their runs look new.
 * The broker therefore refuses every write for that long: the streams are set to take no message over one byte, which
 * binds writers of any version and keeps the freed room for the heads. Each stream's metadata notes its cut, so any
 * persister can finish the work of one that died. The caller makes sure that one persister acts at a time.
 */
export class WritePause {
  constructor(private readonly streams: Streams) {}

  /** For each event stream, the position before which heads may be unsaved; nothing if writes are not paused. */
  async cuts(): Promise<number[] | undefined> {
    const infos = await Promise.all(this.names().map((name) => this.streams.info(name)));
    return infos.some(isPaused) ? infos.slice(0, this.streams.events.length).map(cutOf) : undefined;
  }

  /** Once this resolves, the event streams may be cut at `cuts` before their heads are saved. */
  async begin(cuts: number[]): Promise<void> {
    for (const [index, name] of this.names().entries()) {
      const info = await this.streams.info(name);
      const cut = Math.max(cuts[index] ?? 0, cutOf(info));
      if (isPaused(info) && cut === cutOf(info)) continue;
      const metadata = {
        runfeed_max_msg_size: String(info.config.max_msg_size),
        ...info.config.metadata,
        runfeed_paused_cut: String(cut),
      };
      await this.streams.update(info, { max_msg_size: 1, metadata });
    }
  }

  /** Lets writers in, given that the heads before `saved` are saved. A stream with a later cut stays paused. */
  async end(saved: number[]): Promise<void> {
    for (const [index, name] of [...this.names().entries()].reverse()) {
      const info = await this.streams.info(name);
      if (!isPaused(info) || cutOf(info) > (saved[index] ?? 0)) continue;
      const metadata = { ...info.config.metadata };
      const max_msg_size = Number(metadata.runfeed_max_msg_size ?? -1);
      delete metadata.runfeed_max_msg_size;
      delete metadata.runfeed_paused_cut;
      await this.streams.update(info, { max_msg_size, metadata });
    }
  }

  private names(): string[] {
    return [...this.streams.events, this.streams.names.blobsStream];
  }
}

function cutOf({ config }: StreamInfo): number {
  return Number(config.metadata?.runfeed_paused_cut ?? 0);
}
