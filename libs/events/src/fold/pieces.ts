/** Writes the agent's text to its part and its message, in pieces that can be taken back. */
import type { IndexedList } from './indexed-list.js';
import { firstAfter, type Withdrawal } from './retraction.js';
import type { MessageView, Piece, TextPart } from './run-view.js';

/** Where a piece began, and the texts before it. To cut a text back instead would copy all of it. */
interface Start {
  sequence: number;
  part: number;
  partText: string;
  messageText: string;
}

/** A piece, and the position of its part. */
type Placed = [piece: Piece, part: number];

export class Pieces {
  readonly #messages: IndexedList<MessageView>;
  readonly #parts: IndexedList<TextPart>;
  /** The lists that this fold has copied, and so may change. */
  readonly #own = new WeakSet<Piece[]>();
  /** Of all pieces, in order. Most runs withdraw nothing, so it is kept only from the first withdrawal on. */
  #starts?: Start[];

  constructor(messages: IndexedList<MessageView>, parts: IndexedList<TextPart>) {
    this.#messages = messages;
    this.#parts = parts;
  }

  /** Adds to the part at this position. It extends a last piece of the same origin that began after `boundary`. */
  write(at: number, piece: Piece, boundary = Infinity): void {
    const { sequence, span_id, message, text, last_sequence } = piece;
    const part = this.#parts.items[at]!;
    const messageText = this.#messages.items[message]![part.type];
    const pieces = this.#ownPiecesOf(part);
    const last = pieces.at(-1);
    if (last && last.span_id === span_id && last.message === message && last.sequence > boundary) {
      pieces[pieces.length - 1] = { ...last, text: last.text + text, last_sequence };
    } else {
      pieces.push(piece);
      this.#starts?.push({ sequence, part: at, partText: part.text, messageText });
    }
    this.#parts.update(at, { text: part.text + text, last_sequence, message, pieces });
    this.#messages.update(message, { [part.type]: messageText + text });
  }

  /** Undoes all that came since the withdrawal's start, and writes again what stays. */
  withdraw({ after, test }: Withdrawal): void {
    const undone = this.#undo(after);
    const kept = undone.filter(([piece]) => !test(piece));
    for (const [{ message }, part] of undone.filter(([piece]) => test(piece))) {
      const { content } = this.#messages.items[message]!;
      if (content && this.#parts.items[part]!.type === 'text') this.#messages.update(message, { content: undefined });
    }
    const reasons = new Set(
      kept.filter(([, part]) => this.#parts.items[part]!.type === 'reasoning').map(([{ message }]) => message),
    );
    for (const [{ message }] of undone) {
      if (!reasons.has(message) && !this.#messages.items[message]!.reasoning)
        this.#messages.update(message, { thinking: false });
    }

    const movedMessages = this.#withdrawMessages({ after, test }, new Set(kept.map(([{ message }]) => message)));
    const firstPart = this.#parts.items.findLastIndex(({ first_sequence }) => first_sequence <= after) + 1;
    const removed = this.#parts.removeFrom(firstPart);
    const movedParts = new Map<number, number>();
    for (const [piece, part] of kept) {
      if (part >= firstPart && !movedParts.has(part))
        movedParts.set(part, this.#parts.add({ ...removed[part - firstPart]!, first_sequence: piece.sequence }));
      const message = movedMessages.get(piece.message) ?? piece.message;
      this.write(movedParts.get(part) ?? part, { ...piece, message });
    }
    removed.forEach(({ split, done }, at) => {
      if (split !== undefined && !done && !movedParts.has(firstPart + at)) this.#reopen(split);
    });
  }

  /** A split text whose open end was withdrawn is still being written, so its completion must find it open. */
  #reopen(split: number): void {
    const at = this.#parts.items.findLastIndex((part) => part.split === split);
    if (at !== -1) this.#parts.replace(at, { ...this.#parts.items[at]!, done: false });
  }

  /** Takes out the pieces after a sequence, and gives them in order. */
  #undo(after: number): Placed[] {
    this.#starts ??= startsOf(this.#parts.items);
    const undone: Placed[] = [];
    for (const start of this.#starts.splice(firstAfter(this.#starts, after)).reverse()) {
      const part = this.#parts.items[start.part]!;
      const pieces = this.#ownPiecesOf(part);
      const piece = pieces.pop()!;
      const { last_sequence, message } = pieces.at(-1) ?? piece;
      this.#parts.update(start.part, { text: start.partText, last_sequence, message, pieces });
      this.#messages.update(piece.message, { [part.type]: start.messageText });
      undone.push([piece, start.part]);
    }
    return undone.reverse();
  }

  /** The user's messages stay, and those that still have text. Gives the new positions of those that may have moved. */
  #withdrawMessages({ after, test }: Withdrawal, withText: Set<number>): Map<number, number> {
    const first = firstAfter(this.#messages.items, after);
    const moved = new Map<number, number>();
    this.#messages.removeFrom(first).forEach((message, at) => {
      const { role, context, sequence } = message;
      if (role === 'user' || withText.has(first + at) || !test({ sequence, span_id: context.span_id }))
        moved.set(first + at, this.#messages.add(message));
    });
    return moved;
  }

  #ownPiecesOf(part: TextPart): Piece[] {
    let pieces = piecesOf(part);
    if (!this.#own.has(pieces)) this.#own.add((pieces = [...pieces]));
    return pieces;
  }
}

/** A view that an app saved may have parts without pieces. */
function piecesOf(part: TextPart): Piece[] {
  return part.pieces ?? (part.text ? [{ ...part, sequence: part.first_sequence }] : []);
}

function startsOf(parts: TextPart[]): Start[] {
  const placed = parts.flatMap((part, at) => piecesOf(part).map((piece): Placed => [piece, at]));
  const texts = new Map<number | string, string>();
  return placed
    .sort(([a], [b]) => a.sequence - b.sequence)
    .map(([{ sequence, message, text }, part]) => {
      const channel = `${parts[part]!.type} ${message}`;
      const [partText, messageText] = [texts.get(part) ?? '', texts.get(channel) ?? ''];
      texts.set(part, partText + text).set(channel, messageText + text);
      return { sequence, part, partText, messageText };
    });
}
