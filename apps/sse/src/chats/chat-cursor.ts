/** Writes and reads a place in a chat. */
import { idOf, isName, keyText, runKey } from '#libs/events';
import type { ChatRunKey } from '#libs/store';
import { invalidRequest } from '../http/respond.js';

/** A message is at an event of a run, or halfway from there to the next. */
export interface ChatPosition {
  run: ChatRunKey;
  sequence: number;
}

export function encodeChatCursor({ run, sequence }: ChatPosition): string {
  return Buffer.from(`${run.created_at.getTime()} ${sequence} ${idOf(run.run_id)}`).toString('base64url');
}

export function decodeChatCursor(tenant: string, name: 'after' | 'before', cursor: string): ChatPosition {
  const [, time, sequence, runId] =
    /^(\d{1,14}) (\d{1,16}(?:\.5)?) (.+)$/.exec(Buffer.from(cursor, 'base64url').toString()) ?? [];
  if (isName(runId))
    return { run: { created_at: new Date(Number(time)), run_id: runKey(tenant, runId) }, sequence: Number(sequence) };
  throw invalidRequest(`"${name}" must be ${name === 'before' ? '"end" or ' : ''}the next_${name} of an earlier page.`);
}

/** Orders as Postgres does, which compares the bytes of run ids. */
export function comparePositions(a: ChatPosition, b: ChatPosition): number {
  return (
    a.run.created_at.getTime() - b.run.created_at.getTime() ||
    Buffer.compare(Buffer.from(keyText(a.run.run_id)), Buffer.from(keyText(b.run.run_id))) ||
    a.sequence - b.sequence
  );
}
