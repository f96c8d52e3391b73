// This module keeps the last part of a stream's `max_bytes` free, so that a full log still takes deletions and cancels.
import type { StreamInfo, Streams } from './streams.js';

const SHARE = 1 / 16;
const LARGEST = 64 * 1024 * 1024;
/** A writer does not see what others write, so it looks again whenever it has written this share of the reserve. */
const SHARE_BETWEEN_LOOKS = 1 / 8;
/** Milliseconds after which a changed limit is noticed. */
const LOOK_LASTS = 5_000;

function reserveOf({ config }: StreamInfo): number {
  return config.republish ? Math.min(config.max_bytes * SHARE, LARGEST) : 0;
}

/** The bytes that ordinary writes may still add. Only streams of records have a reserve. */
export function roomIn(info: StreamInfo): number {
  return info.config.max_bytes > 0 ? info.config.max_bytes - reserveOf(info) - info.state.bytes : Infinity;
}

/** One process's view of one stream. NATS has no such limit, so each writer keeps to it. */
export class Reserve {
  private room = 0;
  private bytesUntilLook = 0;
  private lookedAt = 0;
  private looking: Promise<void> | undefined;

  constructor(
    private readonly streams: Streams,
    private readonly stream: string,
  ) {}

  /** Whether an ordinary write leaves the reserve free. If so, it is counted as made. */
  async admits(bytes: number): Promise<boolean> {
    if (bytes > this.bytesUntilLook) await this.look();
    else if (performance.now() - this.lookedAt > LOOK_LASTS) void this.look();
    if (bytes > this.room) return false;
    this.room -= bytes;
    this.bytesUntilLook -= bytes;
    return true;
  }

  private look(): Promise<void> {
    return (this.looking ??= this.read().finally(() => (this.looking = undefined)));
  }

  private async read(): Promise<void> {
    const info = await this.streams.info(this.stream).catch(() => undefined);
    this.lookedAt = performance.now();
    // Without an answer, the write itself finds out what is wrong.
    this.room = info ? roomIn(info) : Infinity;
    this.bytesUntilLook =
      info && this.room < Infinity ? Math.min(this.room, reserveOf(info) * SHARE_BETWEEN_LOOKS) : Infinity;
  }
}
