/** Records when each managed key was last used, in one statement every few seconds. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type BeforeApplicationShutdown } from '@nestjs/common';
import { messageOf } from '#libs/events';
import { Logger } from '#libs/runtime';
import { Store, updateLastUses } from '#libs/store';

const SAVE_DELAY = 3_000;
const SHUTDOWN_TIMEOUT = 1_000;

@Injectable()
export class KeyUses implements BeforeApplicationShutdown {
  private unsaved = new Map<string, number>();
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
  ) {}

  note(id: string, at = Date.now()): void {
    this.unsaved.set(id, at);
    if (!this.closed) this.timer ??= setTimeout(() => void this.save(), SAVE_DELAY).unref();
  }

  /** What cannot be saved is tried again later. */
  async save(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    const uses = this.unsaved;
    if (uses.size === 0) return;
    this.unsaved = new Map();
    try {
      await updateLastUses(this.store, uses);
    } catch (error) {
      this.logger.debug({ error: messageOf(error) }, 'cannot record the use of keys; will retry');
      for (const [id, at] of uses) if (!this.unsaved.has(id)) this.note(id, at);
    }
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.closed = true;
    if (this.unsaved.size > 0) await Promise.race([this.save(), sleep(SHUTDOWN_TIMEOUT, undefined, { ref: false })]);
  }
}
