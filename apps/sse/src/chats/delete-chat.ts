/** Deletes a chat's runs. It only writes tombstones, and the persister removes the rest when it comes to them. */
import pLimit from 'p-limit';
import { hasLabels } from '#libs/events';
import type { RunLog } from '#libs/log';
import { CHAT_LABELS, insertErasure, selectChatRuns, type ChatReach, type Database } from '#libs/store';

const RUNS_AT_ONCE = 1_000;
const CONCURRENCY = 16;

/** Says whether the chat had a run within reach. */
export async function deleteChat(log: RunLog, store: Database, reach: ChatReach, chatId: string): Promise<boolean> {
  const query = { ...reach, chatId, direction: 'older', limit: RUNS_AT_ONCE } as const;
  let runs = await selectChatRuns(store, query);
  if (runs.length === 0) return false;
  if (runs.length > 1 && !reach.keys) await leaveToPersister(log, store, reach, chatId);
  for (; runs.length > 0; runs = await selectChatRuns(store, { ...query, from: runs.at(-1) })) {
    await pLimit(CONCURRENCY).map(runs, ({ run_id }) =>
      log.append(run_id, {
        events: [],
        delete: true,
        // The labels may have changed since Postgres stored them.
        guard: (run) => !!run && !run.state.deleted && hasLabels(run.state.options?.labels, reach.labels ?? {}),
      }),
    );
  }
  return true;
}

/** With these erasures the persister finishes the work if this process does not. */
async function leaveToPersister(log: RunLog, store: Database, reach: ChatReach, chatId: string): Promise<void> {
  const log_end = await log.ends();
  for (const name of CHAT_LABELS) {
    const labels = { [name]: chatId, ...reach.labels };
    if (labels[name] === chatId)
      await insertErasure(store, { tenant: reach.tenant, labels, keep_usage: false, log_end });
  }
}
