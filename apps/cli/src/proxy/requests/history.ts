import { entriesOf, type Input } from './entries.js';
import type { ModelFormat } from './routes.js';
import { hash, type HashedInput, type Turn, turnsOf } from './turns.js';

/** The size of each set of hashes. An input takes up to five. */
const MAX_HASHES = 50_000;

/**
 * Tells what a run's requests add to its conversations, though each repeats what came before.
 * A request that equals an earlier one is taken for a retry.
 */
export class RequestHistory {
  private readonly seen = new Set<string>();
  /** The inputs that ended a request, and that no later request has gone on from. */
  private readonly ends = new Set<string>();

  /** Gives what a request's parsed body says that no earlier request said. Never throws. */
  take(format: ModelFormat, body: unknown): Input[] {
    let turns: Turn[];
    try {
      turns = turnsOf(entriesOf(format, body));
    } catch {
      // The body is nested too deeply to hash.
      return [];
    }
    const latest = turns.pop();
    const end = latest?.at(-1);
    if (!latest || !end) return [];
    const previous = turns.at(-1)?.at(-1);

    // What comes before a known turn is old, even if it was shortened or summarised since.
    const known = turns.findLastIndex((turn) => turn.some((input) => this.wasGiven(input)));
    const missed = turns.slice(known + 1).flat();
    const added = latest.filter((input) => this.isNew(input, previous));

    for (const input of [...missed, ...latest]) this.remember(input);
    if (previous) this.ends.delete(previous.withAll);
    if (previous && added.length > 0) this.ends.delete(previous.content);
    addRecent(this.ends, end.withAll);
    addRecent(this.ends, end.content);
    return joinBlocks([...missed, ...added]);
  }

  private wasGiven({ input, content }: HashedInput): boolean {
    const call = callHash(input);
    return this.seen.has(content) || (call !== undefined && this.seen.has(call));
  }

  /** Whether an input of the latest turn is new, given the last input of the turn before. */
  private isNew(input: HashedInput, previous: HashedInput | undefined): boolean {
    if (this.seen.has(input.withAll)) return false;
    if (!this.seen.has(input.withReply)) return true;
    // The same answer to the same reply. It is said again if a conversation goes on from its end,
    // and otherwise is only sent again, with a shorter history.
    if (!previous) return false;
    if (this.ends.has(previous.withAll)) return true;
    return this.ends.has(previous.content) && !this.seen.has(input.withPrevious);
  }

  private remember({ input, content, withReply, withPrevious, withAll }: HashedInput): void {
    for (const key of [content, withReply, withPrevious, withAll, callHash(input)]) {
      if (key) addRecent(this.seen, key);
    }
  }
}

function callHash(input: Input): string | undefined {
  return input.kind === 'tool_result' && input.callId ? hash(input.callId) : undefined;
}

/** Adds a hash, and drops the one that was added longest ago if the set is full. */
function addRecent(hashes: Set<string>, key: string): void {
  hashes.delete(key);
  hashes.add(key);
  if (hashes.size <= MAX_HASHES) return;
  const [oldest] = hashes;
  hashes.delete(oldest!);
}

/** Makes one message of the neighbouring blocks of a message. */
function joinBlocks(blocks: HashedInput[]): Input[] {
  const inputs: Input[] = [];
  for (const [index, { input, message }] of blocks.entries()) {
    const last = inputs.at(-1);
    const continues = last?.kind === 'message' && blocks[index - 1]?.message === message;
    if (continues && input.kind === 'message') last.text += `\n${input.text}`;
    else inputs.push(input);
  }
  return inputs;
}
