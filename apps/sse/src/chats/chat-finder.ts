/** Looks up a chat's running run. */
import { setTimeout as pause } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { hasCode, idOf, isName, RunfeedError, runKey, tenantOf, type RunKey, type RunState } from '#libs/events';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { CHAT_LABELS, listRuns, selectChatRuns, selectPositions, Store } from '#libs/store';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { Backlog } from './backlog.js';

/** How many of a chat's latest runs are considered. */
const LATEST = 20;
const CATCH_UP_TIMEOUT = 3_000;
const CATCH_UP_POLL = 40;
/** A persister that keeps up needs no longer, and waiting for it is cheaper than reading its backlog. */
const USUAL_LAG = 200;

interface Chat {
  tenant: string;
  /** Without one, the tenant's list of chats is meant, which deltas do not change. */
  chatId?: string;
}

/** Finds the run that a chat is waiting for. */
@Injectable()
export class ChatFinder {
  private readonly backlog: Backlog;

  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly runReader: RunReader,
  ) {
    this.backlog = new Backlog(log);
  }

  /** The newest run of the chat that was running when asked. One that the credential may not read does not exist. */
  async activeRun(chatId: string, credential: Credential): Promise<RunKey | undefined> {
    const { tenant } = credential;
    const streams = await this.log.status();
    const asked = Math.min(...streams.map(({ now }) => now));
    const newest = (keys: readonly RunKey[]): Promise<RunKey | undefined> =>
      this.newestActive(keys, chatId, credential, asked);
    if (credential.runIds) return newest(credential.runIds.map((runId) => runKey(tenant, runId)));
    const sameId = isName(chatId) ? await newest([runKey(tenant, chatId)]) : undefined;
    // Postgres refuses NUL, and so do labels.
    if (sameId !== undefined || chatId.includes('\0')) return sameId;
    await this.caughtUp(
      { tenant, chatId },
      streams.map(({ position }) => position),
    );
    const lists = await Promise.all(
      CHAT_LABELS.map((name) =>
        listRuns(this.store.forTenant(tenant), {
          tenant,
          labels: { ...credential.labels, [name]: chatId },
          limit: LATEST,
        }),
      ),
    );
    const rows = lists.flat().filter(({ ended_at }) => ended_at === null || ended_at.getTime() > asked);
    return newest(rows.map(({ run_id }) => run_id));
  }

  /** Waits until Postgres knows every run, event and deletion of the chat that was acknowledged before the call. */
  async upToDate(chat: Chat): Promise<void> {
    const streams = await this.log.status();
    await this.caughtUp(
      chat,
      streams.map(({ position }) => position),
    );
  }

  /** The log has the last word, since a row may still say "running". */
  private async newestActive(
    keys: readonly RunKey[],
    chatId: string,
    credential: Credential,
    asked: number,
  ): Promise<RunKey | undefined> {
    const heads = await Promise.all(keys.map((key) => this.runReader.history.head(key)));
    const active = keys.flatMap((key, at) => {
      const head = heads[at];
      if (!head || head.state.deleted || (head.state.status !== 'running' && head.time <= asked)) return [];
      const ofChat = idOf(key) === chatId || CHAT_LABELS.some((name) => head.state.options?.labels?.[name] === chatId);
      return ofChat && mayRead(credential, key, head.state) ? [{ key, began: head.state.created_at }] : [];
    });
    return active.sort((a, b) => Date.parse(b.began) - Date.parse(a.began))[0]?.key;
  }

  /** Waits until Postgres has all that the log had of the chat. Otherwise "nothing to resume" could be untrue. */
  private async caughtUp(chat: Chat, logged: number[]): Promise<void> {
    const began = Date.now();
    let own: number[] | undefined;
    for (const deadline = began + CATCH_UP_TIMEOUT; Date.now() < deadline; await pause(CATCH_UP_POLL)) {
      const marks = await selectPositions(this.store.forTenant(chat.tenant), 'persister');
      const stored = logged.map((_, stream) => marks.get(stream)?.position ?? 0);
      const isStored = (): boolean => (own ?? logged).every((position, stream) => stored[stream]! >= position);
      if (!isStored() && (chat.chatId === undefined || Date.now() - began > USUAL_LAG))
        own ??= await this.ownPositions(chat, stored, logged, deadline);
      if (isStored()) return;
    }
    throw new RunfeedError(
      'unavailable',
      'Chats cannot be looked up just now: the persister is behind or not running.',
    );
  }

  /** How far Postgres must come in each stream to have the chat's runs. Nothing if that could not be found out. */
  private async ownPositions(
    { tenant, chatId }: Chat,
    stored: number[],
    logged: number[],
    deadline: number,
  ): Promise<number[] | undefined> {
    // If the log cannot be read, the persister may still catch up.
    const all = await this.backlog.find(stored, logged, deadline).catch(() => undefined);
    if (!all) return undefined;
    const waiting = all.filter(({ key }) => tenantOf(key) === tenant);
    // A record of deltas, a deletion or a change of labels may not name the chat that Postgres has the run in.
    const keys = waiting.map(({ key }) => key);
    const known = new Set(chatId === undefined ? keys : await this.storedAmong(keys, tenant, chatId));
    const positions = logged.map(() => 0);
    for (const { key, stream, chats, ...run } of waiting) {
      const position = chatId === undefined ? run.changePosition : run.position;
      if (known.has(key) || chats.has(chatId!))
        positions[stream] = Math.max(positions[stream]!, Math.min(position, logged[stream]!));
    }
    return positions;
  }

  private async storedAmong(keys: RunKey[], tenant: string, chatId: string): Promise<RunKey[]> {
    const query = { tenant, chatId, keys, direction: 'newer', limit: keys.length } as const;
    const rows = await selectChatRuns(this.store.forTenant(tenant), query);
    return [runKey(tenant, chatId), ...rows.map(({ run_id }) => run_id)];
  }
}

function mayRead(credential: Credential, key: RunKey, state: RunState): boolean {
  try {
    authorizeRun(credential, 'read', idOf(key), state);
    return true;
  } catch (error) {
    if (hasCode(error, 'forbidden')) return false;
    throw error;
  }
}
