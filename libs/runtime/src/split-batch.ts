// This module keeps one message that cannot be stored from holding up those around it.
import { setTimeout as sleep } from 'node:timers/promises';
import { halvesOf, type PulledBatch } from '#libs/log';
import { isItemFault, isTimeout } from '#libs/store';

/** How often a whole batch is tried before it is split. */
const TRIES = 3;
const PAUSE = 100;

export interface BatchSteps {
  store(batch: PulledBatch): Promise<void>;
  /** Gets a batch of one message. After a timeout, it must throw unless it can tell that the message is the cause. */
  setAside(batch: PulledBatch, error: unknown): Promise<void>;
}

/** Stores a batch in order, in halves if it keeps failing. A failure that no message can have caused is thrown. */
export async function storeOrSplit(batch: PulledBatch, steps: BatchSteps, tries = TRIES): Promise<void> {
  try {
    await steps.store(batch);
  } catch (error) {
    if (!isItemFault(error) && !isTimeout(error)) throw error;
    // A timeout has taken long enough already.
    if (tries > 1 && !isTimeout(error)) return sleep(PAUSE).then(() => storeOrSplit(batch, steps, tries - 1));
    const halves = halvesOf(batch);
    if (!halves) return steps.setAside(batch, error);
    for (const half of halves) await storeOrSplit(half, steps, 1);
  }
}
