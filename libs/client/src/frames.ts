/** This module splits the server's SSE stream into frames. A general parser would be a fifth of the client's size. */
import type { RunEvent } from '#libs/events';
import { parse } from './json.js';

export interface Frame {
  id?: string;
  /** Absent on a run's event. */
  event?: string;
  data: string;
}

/** Returns the runs' events among these frames. */
export function eventsIn(frames: Frame[], parseJson = parse): RunEvent[] {
  return frames.flatMap(({ event, data }) => (event ? [] : [parseJson(data) as RunEvent]));
}

/** Gives a function that takes the stream's next piece, and returns the frames which it completes. */
export function frameParser(): (piece: string) => Frame[] {
  let unfinishedLine = '';
  let fields: Partial<Frame> = {};
  return (piece) => {
    const frames: Frame[] = [];
    const lines = piece.split('\n');
    lines[0] = unfinishedLine + lines[0];
    unfinishedLine = lines.pop()!;
    for (const line of lines) {
      // The server writes each field on one line.
      const [, name, value] = /^(id|event|data): ?([^\r]*)/.exec(line) ?? [];
      if (name) fields[name as keyof Frame] = value;
      if (line && line !== '\r') continue;
      if (fields.data !== undefined) frames.push(fields as Frame);
      fields = {};
    }
    return frames;
  };
}
