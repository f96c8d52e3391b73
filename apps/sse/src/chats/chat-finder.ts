/** Looks up a chat's running run. */
import { setTimeout as pause } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { hasCode, isName, RunfeedError, type RunState } from '#libs/events';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { CHAT_LABELS, listRuns, selectPositions, Store } from '#libs/store';
import { authorizeRun, type Credential } from '../credentials/credential.js';

/** How many of a chat's latest runs are considered. */
const LATEST = 20;
const CATCH_UP_TIMEOUT = 3_000;
const CATCH_UP_POLL = 40;

/** Finds the run that a chat is waiting for. */
@Injectable()
export class ChatFinder {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly runReader: RunReader,
  ) {}

  /** The newest run of the chat that was running when asked. One that the credential may not read does not exist. */
  async activeRun(chatId: string, credential: Credential): Promise<string | undefined> {
    const streams = await this.log.status();
    const asked = Math.min(...streams.map(({ now }) => now));
    const newest = (runIds: readonly string[]): Promise<string | undefined> =>
      this.newestActive(runIds, chatId, credential, asked);
    if (credential.runIds) return newest(credential.runIds);
    const sameId = isName(chatId) ? await newest([chatId]) : undefined;
    // Postgres refuses NUL, and so do labels.
    if (sameId !== undefined || chatId.includes('\0')) return sameId;
    await this.caughtUp(streams.map(({ position }) => position));
    const lists = await Promise.all(
      CHAT_LABELS.map((name) =>
        listRuns(this.store, { labels: { ...credential.labels, [name]: chatId }, limit: LATEST }),
      ),
    );
    const rows = lists.flat().filter(({ ended_at }) => ended_at === null || ended_at.getTime() > asked);
    return newest(rows.map(({ run_id }) => run_id));
  }

  /** Waits until Postgres knows every run, event and deletion that was acknowledged before the call. */
  async upToDate(): Promise<void> {
    const streams = await this.log.status();
    await this.caughtUp(streams.map(({ position }) => position));
  }

  /** The log has the last word, since a row may still say "running". */
  private async newestActive(
    runIds: readonly string[],
    chatId: string,
    credential: Credential,
    asked: number,
  ): Promise<string | undefined> {
    const heads = await Promise.all(runIds.map((runId) => this.runReader.history.head(runId)));
    const active = runIds.flatMap((runId, at) => {
      const head = heads[at];
      if (!head || head.state.deleted || (head.state.status !== 'running' && head.time <= asked)) return [];
      const ofChat = runId === chatId || CHAT_LABELS.some((name) => head.state.options?.labels?.[name] === chatId);
      return ofChat && mayRead(credential, runId, head.state) ? [{ runId, began: head.state.created_at }] : [];
    });
    return active.sort((a, b) => Date.parse(b.began) - Date.parse(a.began))[0]?.runId;
  }

  /** Waits until Postgres has all that the log had. Otherwise "nothing to resume" could be untrue. */
  private async caughtUp(positions: number[]): Promise<void> {
    for (const deadline = Date.now() + CATCH_UP_TIMEOUT; Date.now() < deadline; await pause(CATCH_UP_POLL)) {
      const stored = await selectPositions(this.store, 'persister');
      if (positions.every((position, stream) => (stored.get(stream)?.position ?? 0) >= position)) return;
    }
    throw new RunfeedError(
      'unavailable',
      'Chats cannot be looked up just now: the persister is behind or not running.',
    );
  }
}

function mayRead(credential: Credential, runId: string, state: RunState): boolean {
  try {
    authorizeRun(credential, 'read', runId, state);
    return true;
  } catch (error) {
    if (hasCode(error, 'forbidden')) return false;
    throw error;
  }
}
