// This module tells whether the log refuses writes for lack of room.
import type { RunKey } from '#libs/events';
import { quotaFor, readAccount, type Quota } from '../nats/account.js';
import { FULL_BECAUSE, whyFull } from '../nats/refusals.js';
import { Reserve, roomIn } from './reserve.js';
import { isPaused, type StreamInfo, type Streams } from './streams.js';

/** With less room than this, even the start of a run may not fit. */
const SMALL_WRITE = 1024;
/** Room that others free on the server cannot be seen from here, so a refusal is not believed for ever. */
const REFUSAL_LASTS = 300_000;

/** What can be told from the limits that NATS shows. The server's own limit is not among them. */
export function whyNoRoom(infos: StreamInfo[], quota: Quota | undefined): string | undefined {
  if (infos.some(isPaused)) return FULL_BECAUSE.paused;
  const isAtLimit = (info: StreamInfo): boolean =>
    roomIn(info) < SMALL_WRITE || (info.config.max_msgs > 0 && info.state.messages >= info.config.max_msgs);
  // The heads stream is written by trims alone, which enlarge it or report that they cannot.
  if (infos.some((info) => info.config.max_msgs_per_subject !== 1 && isAtLimit(info))) return FULL_BECAUSE.stream;
  const isUsedUp = quota && quota.limits.max_storage > 0 && quota.storage + SMALL_WRITE > quota.limits.max_storage;
  return isUsedUp ? FULL_BECAUSE.account : undefined;
}

interface Usage {
  infos: StreamInfo[];
  quota: Quota | undefined;
}

/** The log is full if its limits say so, or if this process was refused a write and no room has been made since. */
export class Fullness {
  private refusal: { reason: string; time: number; usage: Promise<Usage | undefined> } | undefined;

  private readonly reserves: Reserve[];

  constructor(private readonly streams: Streams) {
    this.reserves = streams.events.map((stream) => new Reserve(streams, stream));
  }

  /** Whether an ordinary write to the run leaves its stream's reserve free. */
  async admits(key: RunKey, bytes: number): Promise<boolean> {
    const fits = await this.reserves[this.streams.indexOf(key)]!.admits(bytes);
    if (!fits) this.noteRefusal(FULL_BECAUSE.stream);
    return fits;
  }

  noteFailure(error: unknown): void {
    const reason = whyFull(error);
    if (reason !== undefined && reason !== FULL_BECAUSE.paused) this.noteRefusal(reason);
  }

  noteSuccess(): void {
    this.refusal = undefined;
  }

  async reason(): Promise<string | undefined> {
    const { refusal } = this;
    const before = await refusal?.usage;
    const now = await this.usage();
    const isOver = refusal && (!before || hasMoreRoom(now, before) || performance.now() - refusal.time > REFUSAL_LASTS);
    if (isOver && this.refusal === refusal) this.refusal = undefined;
    return whyNoRoom(now.infos, now.quota) ?? this.refusal?.reason;
  }

  private noteRefusal(reason: string): void {
    const usage = this.refusal?.usage ?? this.usage().catch(() => undefined);
    this.refusal = { reason, time: performance.now(), usage };
  }

  private async usage(): Promise<Usage> {
    const [infos, account] = await Promise.all([
      Promise.all(this.streams.all.map((name) => this.streams.info(name))),
      // Runfeed works without the permission to ask this.
      readAccount(this.streams.broker).catch(() => undefined),
    ]);
    return { infos, quota: account && quotaFor(account, infos[0]!.config.num_replicas) };
  }
}

function hasMoreRoom(now: Usage, before: Usage): boolean {
  const free = ({ quota }: Usage): number => (quota ? quota.limits.max_storage - quota.storage : 0);
  const hasChanged = ({ config, state }: StreamInfo, index: number): boolean => {
    const earlier = before.infos[index]!;
    return state.bytes < earlier.state.bytes || config.max_bytes !== earlier.config.max_bytes;
  };
  return free(now) > free(before) || now.infos.some(hasChanged);
}
