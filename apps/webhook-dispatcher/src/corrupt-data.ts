// This module tells corrupt stored events, which are skipped, from failures that are worth a retry.
import { hasCode } from '#libs/events';
import { UnreadableRecord } from '#libs/log';

/** Whether stored text could not be read as events, so that trying again is pointless. */
export function isCorruptData(error: unknown): boolean {
  return error instanceof UnreadableRecord || error instanceof SyntaxError || hasCode(error, 'invalid_json');
}
