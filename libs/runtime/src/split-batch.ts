// This module keeps one item that cannot be stored from holding up those around it.
import { setTimeout as sleep } from 'node:timers/promises';
import { isItemFault, isTimeout } from '#libs/store';

/** How often a whole batch is tried before it is split. */
const TRIES = 3;
const PAUSE = 100;

export interface BatchSteps<Batch> {
  store(batch: Batch): Promise<void>;
  /** Nothing for a batch of one item. */
  halvesOf(batch: Batch): Batch[] | undefined;
  /** Gets a batch of one item. After a timeout, it must throw unless it can tell that the item is the cause. */
  setAside(batch: Batch, error: unknown): Promise<void> | void;
}

/** Stores a batch in order, in halves if it keeps failing. A failure that no item can have caused is thrown. */
export async function storeOrSplit<Batch>(batch: Batch, steps: BatchSteps<Batch>, tries = TRIES): Promise<void> {
  try {
    await steps.store(batch);
  } catch (error) {
    if (!isItemFault(error) && !isTimeout(error)) throw error;
    // A timeout has taken long enough already.
    if (tries > 1 && !isTimeout(error)) return sleep(PAUSE).then(() => storeOrSplit(batch, steps, tries - 1));
    const halves = steps.halvesOf(batch);
    if (!halves) return steps.setAside(batch, error);
    for (const half of halves) await storeOrSplit(half, steps, 1);
  }
}
