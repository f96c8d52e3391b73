/** Cuts an answer into pieces by what is written, since a format may write far more than it reads. */
import type { TimeSlice } from '#libs/store';

/** A piece ends with the text that takes it past this many characters. */
export const PIECE_SIZE = 64 * 1024;

/** Takes texts until the piece is full or the slice is over. The piece may be empty although more follows. */
export function takePiece(texts: Iterator<string>, slice: TimeSlice): { piece: string; isLast: boolean } {
  let piece = '';
  do {
    const next = texts.next();
    if (next.done) return { piece, isLast: true };
    piece += next.value;
  } while (piece.length < PIECE_SIZE && !slice.isOver);
  return { piece, isLast: false };
}
