// This module finds the runs of a thread, says whose it is, and lets one process at a time add a run to it.
import { ThreadAccessDeniedError, ThreadAlreadyRunningError } from '@copilotkit/runtime/v2';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { ClientError, type Client } from '#libs/client';
import { isName, newEventId } from '#libs/events';

type Labels = Record<string, string>;

export interface ThreadRun {
  run_id: string;
  status: string;
  labels: Labels;
  created_at: string;
}

/** Who asks. `ownerId` is CopilotKit's: empty for an anonymous request, and absent for the server's own code. */
export interface Caller {
  ownerId: string | undefined;
  labels: Labels;
}

const OWNER_LABEL = 'user';
const SERVER_OWNER = 'copilotkit:server';
/** Holds AG-UI's id for the run, and marks the runs that a runner recorded. */
export const RUN_LABEL = 'ag_ui_run';
/** Asks the process that has the agent to stop it. Unlike a cancel, it lets that process store what its page has seen. */
export const STOP_REQUESTED = 'stop.requested';

/** The text itself if it can be an id and a label, and otherwise a name that stands for it. */
export function nameFor(text: string): string {
  const isUsable = isName(text) && !/^(\.\.?$|sha256:|copilotkit:)/.test(text);
  return isUsable ? text : `sha256:${digest(text)}`;
}

/** A label takes more than an id does, and an app's own runs and tokens must be able to name the same value. */
function labelFor(text: string): string {
  return /^(?!sha256:|copilotkit:|\.\.?$)[^\p{Cc}\p{Cs}]{1,256}$/u.test(text) && text.length <= 256
    ? text
    : nameFor(text);
}

function digest(text: string): string {
  // As JSON, texts that differ only in a lone surrogate stay different.
  return bytesToHex(sha256(utf8ToBytes(JSON.stringify(text)))).slice(0, 32);
}

export function runPath(runId: string): string {
  return `/v1/runs/${encodeURIComponent(runId)}`;
}

export function isRefusal(error: unknown, ...codes: string[]): boolean {
  return error instanceof ClientError && codes.includes(error.code);
}

/** A thread as one caller found it at one moment. */
export class Thread {
  /** Oldest first. None if the thread is another's. */
  readonly runs: ThreadRun[];
  readonly isAccessible: boolean;
  private readonly owner: string | undefined;

  private constructor(
    private readonly client: Client,
    private readonly chatId: string,
    private readonly caller: Caller,
    all: ThreadRun[],
  ) {
    const { ownerId, labels } = caller;
    const own = labels[OWNER_LABEL] ?? (ownerId === undefined ? SERVER_OWNER : ownerId ? labelFor(ownerId) : undefined);
    // The first run says whose the thread is. The server's own code may also use a thread that is nobody's.
    const [first] = all;
    this.owner = own === SERVER_OWNER && first && !first.labels[OWNER_LABEL] ? undefined : own;
    this.isAccessible = !first || this.owns(first);
    const isOthers = (run: ThreadRun): boolean => (run.labels[OWNER_LABEL] ?? this.owner) !== this.owner;
    this.runs = this.isAccessible ? all.filter((run) => !isOthers(run)) : [];
  }

  static async find(client: Client, threadId: string, caller: Caller): Promise<Thread> {
    const chatId = labelFor(threadId);
    // Lists trail the log. This route answers only once they have all of the chat.
    await client.request('GET', `/v1/chats/${encodeURIComponent(chatId)}/messages?before=end&limit=1`);
    const lists = await Promise.all([
      listRuns(client, `chat:${chatId}`),
      listRuns(client, `chat_id:${chatId}`),
      isName(chatId) ? findRun(client, chatId).then((run) => (run ? [run] : [])) : [],
    ]);
    const runs = [...new Map(lists.flat().map((run) => [run.run_id, run])).values()];
    runs.sort((a, b) => Date.parse(a.created_at) - Date.parse(b.created_at));
    return new Thread(client, chatId, caller, runs);
  }

  get running(): ThreadRun[] {
    return this.runs.filter(({ status }) => status === 'running');
  }

  /**
   * Creates the thread's next run, and gives its id. Runs are numbered, and Runfeed creates an id only once, so of
   * two processes that try at the same moment one finds the thread busy.
   */
  async claim(agUiRunId: string, idleTimeout: number): Promise<string> {
    if (this.running.length > 0) throw new ThreadAlreadyRunningError();
    const prefix = `ck_${digest(this.chatId)}_`;
    const labels = {
      ...this.caller.labels,
      [OWNER_LABEL]: this.owner,
      chat: this.chatId,
      [RUN_LABEL]: nameFor(agUiRunId),
      // Creating a run again with the same options succeeds, so no two claims may have the same.
      ag_ui_claim: newEventId(),
    };
    const last = this.runs.findLast(({ run_id }) => run_id.startsWith(prefix));
    for (let number = Number(last?.run_id.slice(prefix.length)) || 0; ;) {
      const runId = `${prefix}${++number}`;
      try {
        await this.client.request('POST', '/v1/runs', { run_id: runId, labels, idle_timeout: idleTimeout });
        return runId;
      } catch (error) {
        if (!isRefusal(error, 'run_exists', 'history_gone')) throw error;
      }
      const other = await findRun(this.client, runId);
      if (other && !this.owns(other)) throw new ThreadAccessDeniedError();
      if (other?.status === 'running') throw new ThreadAlreadyRunningError();
    }
  }

  private owns({ labels }: ThreadRun): boolean {
    const wanted = Object.entries({ ...this.caller.labels, [OWNER_LABEL]: this.owner });
    return wanted.every(([name, value]) => labels[name] === value);
  }
}

/** Nothing if the run does not exist or was deleted. */
async function findRun(client: Client, runId: string): Promise<ThreadRun | undefined> {
  try {
    return await client.request<ThreadRun>('GET', `${runPath(runId)}/summary`);
  } catch (error) {
    if (isRefusal(error, 'run_not_found', 'history_gone')) return undefined;
    throw error;
  }
}

async function listRuns(client: Client, label: string): Promise<ThreadRun[]> {
  const runs: ThreadRun[] = [];
  const query = new URLSearchParams({ label, limit: '1000' });
  for (;;) {
    const page = await client.request<{ data: ThreadRun[]; next_cursor: string | null }>('GET', `/v1/runs?${query}`);
    runs.push(...page.data);
    if (!page.next_cursor) return runs.reverse();
    query.set('cursor', page.next_cursor);
  }
}
