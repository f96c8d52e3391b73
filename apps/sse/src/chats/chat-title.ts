/** Makes a chat's title from its first message. */
import { MESSAGE_START } from '#libs/store';

/** In characters as a reader sees them. */
const TITLE_LENGTH = 80;
const graphemes = new Intl.Segmenter();

/** `start` is at most MESSAGE_START code points of the message. */
export function titleOf(start: string | undefined): string | null {
  const line = start?.replace(/\s+/g, ' ').trim() ?? '';
  // If Postgres cut the message, it may have done so within the last character.
  const isCut = start !== undefined && start.length >= MESSAGE_START;
  if (line.length <= TITLE_LENGTH && !isCut) return line || null;
  let count = 0;
  for (const { index, segment } of graphemes.segment(line)) {
    const mayBePartial = isCut && index + segment.length === line.length;
    if (count++ === TITLE_LENGTH || mayBePartial) return line.slice(0, index).trimEnd() || null;
  }
  return line || null;
}
