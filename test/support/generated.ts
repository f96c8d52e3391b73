// What the generated front-end tests share: their settings, values, and a connection that is cut and resumed.
import { createParser } from 'eventsource-parser';
import fc from 'fast-check';
import type { Api } from './api.js';

const { GENERATED_CASES = 15, GENERATED_SEED = 20260115 } = process.env;
export const SETTINGS = { numRuns: Number(GENERATED_CASES), seed: Number(GENERATED_SEED), includeErrorInReport: true };
export const TIMEOUT_MS = 120_000 + SETTINGS.numRuns * 1_000;

export const word = fc.constantFrom('One. ', 'two', ' ', 'é😀', '"\\', 'a\n\ndata: b', '{"a":1}', '\u2028');
export const text = fc.oneof({ arbitrary: word, weight: 5 }, fc.constant(''));
export const object = fc.dictionary(
  fc.constantFrom('a', 'type', 'text', 'value', 'error'),
  fc.oneof(text, fc.nat(9), fc.constantFrom(null, false, [], { b: [1.5] })),
  { maxKeys: 2, noNullPrototype: true },
);
export const json = fc.oneof({ arbitrary: object, weight: 2 }, text, fc.constantFrom(null, 0, true, [], [{}]));
export const maybe = <T>(value: fc.Arbitrary<T>) => fc.oneof(fc.constant(undefined), value);
export const upTo = <T>(maxLength: number, item: fc.Arbitrary<T>) => fc.array(item, { maxLength, size: 'max' });
/** A place in something of any length, from its start at 0 to its end at 1. */
export const place = fc.noBias(fc.nat(1000)).map((at) => at / 1000);

/** Mixes lists, each in its own order. Every pick takes the next item of one; the rest follow list by list. */
export function interleave<T>(lists: T[][], picks: number[]): T[] {
  const left = lists.map((list) => [...list]);
  return [...picks.flatMap((pick) => left[pick % left.length]?.splice(0, 1) ?? []), ...left.flat()];
}

/** Reads a stream whose connections are cut at these places of their bytes, and resumes as the docs say. */
export async function readWithCuts(api: Api, path: string, cuts: number[]): Promise<Response> {
  const [kept, headers] = [[] as string[], {} as Record<string, string>];
  for (const cut of [...cuts, 1]) {
    const bytes = Buffer.from(await (await api.fetch(path, { headers })).arrayBuffer());
    const pending: string[] = [];
    const parser = createParser({
      onEvent({ id, data }) {
        pending.push(`data: ${data}\n\n`);
        if (id === undefined) return;
        kept.push(...pending.splice(0));
        headers['last-event-id'] = id;
      },
    });
    parser.feed(bytes.subarray(0, Math.floor(bytes.length * cut)).toString());
    if (cut < 1) continue;
    kept.push(...pending);
    break;
  }
  return new Response(kept.join(''), { headers: { 'content-type': 'text/event-stream' } });
}
