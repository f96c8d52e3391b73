/** Knows which runs have records in the log that Postgres still lacks, so that a chat waits only for its own. */
import type { RunKey } from '#libs/events';
import type { RunLog } from '#libs/log';
import { CHAT_LABELS } from '#libs/store';

/** Bounds the memory while the persister is away. */
const MOST_RUNS = 50_000;

export interface WaitingRun {
  key: RunKey;
  stream: number;
  /** Of its last record that was seen. */
  position: number;
  /** Of the last one that was not just deltas, or 0. */
  changePosition: number;
  /** The chats that those records name. */
  chats: Set<string>;
}

/** All readers share one pass over the log. */
export class Backlog {
  private readonly runs = new Map<RunKey, WaitingRun>();
  /** By stream: the positions between which `runs` is complete. */
  private readonly scanned = new Map<number, { after: number; through: number }>();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly log: Pick<RunLog, 'batches'>) {}

  /**
   * The runs with records after the `stored` positions, up to at least the `logged` ones. Nothing if they are too many,
   * or are not all found by the deadline.
   */
  find(stored: number[], logged: number[], deadline: number): Promise<WaitingRun[] | undefined> {
    const found = this.turn.then(async () => {
      for (const [stream, through] of logged.entries())
        if (!(await this.scan(stream, stored[stream]!, through, deadline))) return undefined;
      return [...this.runs.values()];
    });
    this.turn = found.catch(() => undefined);
    return found;
  }

  /** What was seen is of no use once Postgres is past it, or has gone back to before it. */
  private restart(stream: number, after: number): { after: number; through: number } {
    for (const run of this.runs.values()) if (run.stream === stream) this.runs.delete(run.key);
    const scanned = { after, through: after };
    this.scanned.set(stream, scanned);
    return scanned;
  }

  private async scan(stream: number, after: number, through: number, deadline: number): Promise<boolean> {
    const known = this.scanned.get(stream);
    const scanned = known && known.after <= after && after < known.through ? known : this.restart(stream, after);
    if (scanned.after < after)
      for (const run of this.runs.values())
        if (run.stream === stream && run.position <= after) this.runs.delete(run.key);
    scanned.after = after;
    const mustStop = (): boolean => Date.now() > deadline || this.runs.size > MOST_RUNS;
    if (mustStop()) return scanned.through >= through;
    for await (const batch of this.log.batches(stream, scanned.through + 1, through)) {
      for (const { key, message } of batch.deltas) this.note(key, stream, message.position);
      for (const { key, position, header } of batch.records) {
        const run = this.note(key, stream, position);
        run.changePosition = position;
        for (const name of CHAT_LABELS) {
          const chat = header.state.options?.labels?.[name];
          if (chat !== undefined) run.chats.add(chat);
        }
      }
      scanned.through = batch.through;
      if (mustStop()) break;
    }
    return scanned.through >= through;
  }

  private note(key: RunKey, stream: number, position: number): WaitingRun {
    const run = this.runs.get(key) ?? { key, stream, position, changePosition: 0, chats: new Set<string>() };
    run.position = Math.max(run.position, position);
    this.runs.set(key, run);
    return run;
  }
}
