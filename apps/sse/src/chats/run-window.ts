/** Holds a stretch of a chat's runs, and the runs beyond it that repeat its messages. */
import pLimit from 'p-limit';
import { hasCode, type RunKey } from '#libs/events';
import type { ChatRun, ChatRunQuery } from '#libs/store';
import { comparePositions } from './chat-cursor.js';
import { conversationOf, type ChatMessage, type LoadedRun } from './conversation.js';
import type { RunMessages } from './run-messages.js';

const CONCURRENT_RUNS = 8;
const REPEATS_PER_QUERY = 100;
const DIRECTIONS = ['older', 'newer'] as const;

export type Direction = ChatRunQuery['direction'];
export type FindRuns = (
  query: Pick<ChatRunQuery, 'direction' | 'from' | 'inclusive' | 'messageIds' | 'limit'>,
) => Promise<ChatRun[]>;

export class RunWindow {
  /** Whether the window has reached the chat's beginning, and its end. */
  readonly exhausted = { older: false, newer: false };
  /** The window's last run on each side. Every run between them is loaded, or was dropped by an edit. */
  readonly edges: Partial<Record<Direction, ChatRun>> = {};
  /** Those that begin inside the window, oldest first. */
  messages: ChatMessage[] = [];
  private readonly loaded = new Map<RunKey, LoadedRun>();
  /** `loaded`, oldest first. */
  private runs: LoadedRun[] = [];

  /** The window begins at `start`, or else at an end of the chat. */
  constructor(
    private readonly findRuns: FindRuns,
    private readonly runMessages: Pick<RunMessages, 'outlines'>,
    private readonly start: ChatRunQuery['from'],
  ) {}

  get size(): number {
    return this.loaded.size;
  }

  /** How many runs the window has beyond those that wrote a message. Negative if one of those is outside it. */
  margin({ firstRun, lastRun }: ChatMessage, direction: Direction): number {
    return direction === 'older' ? firstRun - this.placeOfEdge('older') : this.placeOfEdge('newer') - lastRun;
  }

  async widen(direction: Direction, limit: number, inclusive = false): Promise<void> {
    if (this.exhausted[direction]) return;
    const found = await this.findRuns({ direction, from: this.edges[direction] ?? this.start, inclusive, limit });
    this.exhausted[direction] = found.length < limit;
    this.edges[direction] = found.at(-1) ?? this.edges[direction];
    for (const side of DIRECTIONS) this.edges[side] ??= found[0];
    await this.load(found);
  }

  /** Brings `messages` up to date. Where an edit reaches out of the window, the window passes over what it dropped. */
  async readMessages(): Promise<void> {
    await this.loadRepeats();
    const { messages, edits } = conversationOf(this.runs);
    let [first, last] = [this.placeOfEdge('older'), this.placeOfEdge('newer')];
    for (const [original, edit] of edits) if (original <= last && last < edit) last = edit;
    for (const [original, edit] of edits.toReversed()) if (original < first && first <= edit) first = original;
    Object.assign(this.edges, { older: this.runs[first]?.run, newer: this.runs[last]?.run });
    this.messages = messages.filter(({ firstRun }) => first <= firstRun && firstRun <= last);
  }

  private async loadRepeats(): Promise<void> {
    const inside = this.runs.slice(this.placeOfEdge('older'), this.placeOfEdge('newer') + 1);
    const received = inside.flatMap(({ contributions }) => contributions.filter(({ role }) => role === 'user'));
    const messageIds = [...new Set(received.map(({ id }) => id))];
    if (messageIds.length === 0) return;
    const found = DIRECTIONS.filter((direction) => !this.exhausted[direction]).map((direction) =>
      this.findRuns({ direction, from: this.edges[direction], messageIds, limit: REPEATS_PER_QUERY }),
    );
    await this.load((await Promise.all(found)).flat());
  }

  private placeOfEdge(direction: Direction): number {
    return this.runs.findIndex(({ run }) => run.run_id === this.edges[direction]?.run_id);
  }

  private async load(runs: ChatRun[]): Promise<void> {
    const unread = runs.filter(({ run_id }) => !this.loaded.has(run_id));
    for (const each of await pLimit(CONCURRENT_RUNS).map(unread, (run) => this.read(run)))
      this.loaded.set(each.run.run_id, each);
    this.runs = [...this.loaded.values()].sort((a, b) =>
      comparePositions({ run: a.run, sequence: 0 }, { run: b.run, sequence: 0 }),
    );
  }

  private async read(run: ChatRun): Promise<LoadedRun> {
    try {
      return { run, contributions: await this.runMessages.outlines(run) };
    } catch (error) {
      if (!hasCode(error, 'history_gone')) throw error;
      // Only a run that was deleted meanwhile may be left out.
      const [still] = await this.findRuns({ direction: 'newer', from: run, inclusive: true, limit: 1 });
      if (still?.run_id === run.run_id) throw error;
      return { run, contributions: [] };
    }
  }
}
