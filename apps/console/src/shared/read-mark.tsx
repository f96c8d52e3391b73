// This module says whether an agent has read a message that was sent to it.
import type { VNode } from 'preact';

export function ReadMark({ read, ended }: { read?: boolean | null; ended: boolean }): VNode | null {
  if (read === undefined) return null;
  if (read === false && ended) return <p class="read-mark missed">Not read: the run ended first</p>;
  if (read === null) return <p class="read-mark">Sent. The agent has not said whether it read this</p>;
  return <p class="read-mark">{read ? 'Read' : 'Not read yet'}</p>;
}
