/* eslint-disable @typescript-eslint/no-explicit-any -- tests read events loosely */
// What a run would show after one body with `end=true`, worked out without a server.
import { RunFold } from '#libs/events';
import { Decoder } from '#libs/formats';

/** A record, or an SSE frame's name and record. */
export const framed = (frame: string, record: unknown) => new Framed(frame, record);

class Framed {
  constructor(
    readonly frame: string,
    readonly record: unknown,
  ) {}
}

export function decode(records: unknown[], format?: string, endsRun = true): any[] {
  const decoder = new Decoder(format, { endsRun });
  const events = records.flatMap((one) =>
    one instanceof Framed ? decoder.push(one.record, one.frame) : decoder.push(one),
  );
  return JSON.parse(JSON.stringify([...events, ...decoder.end()]));
}

export function runOf(events: any[]) {
  const fold = new RunFold(JSON.parse);
  events.forEach((event, at) =>
    fold.add({ sequence: at + 1, timestamp: new Date(0).toISOString(), data: {}, ...event }),
  );
  const { text, reasoning, tools, usage } = fold.view();
  const ending = events.find(({ type }) => type.startsWith('run.'));
  const dataOf = (type: string) => events.filter((event) => event.type === type).map(({ data }) => data);
  return {
    text,
    reasoning,
    tools,
    usage,
    ending: ending?.type,
    ...(ending?.data as { error?: any; finish_reason?: string }),
    dataOf,
  };
}

export const decodedRun = (records: unknown[], format?: string) => runOf(decode(records, format));
