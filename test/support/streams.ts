/* eslint-disable @typescript-eslint/no-explicit-any -- tests read responses loosely */
// Recorded streams of models and agents: a folder for each format, with an expected.json beside the recordings.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';

export interface RecordedStream {
  format: string;
  name: string;
  path: string;
  /** The file's text. */
  file: string;
  /** The same as the vendor sends it, and its content type. */
  body: string;
  contentType: string;
  expected: any;
}

/** Those under `root`, by default the folder that STREAMS_DIR names; none if there is no such setting. */
export function recordedStreams(root = process.env.STREAMS_DIR): RecordedStream[] {
  if (!root) return [];
  const formats = readdirSync(root).filter((format) => existsSync(join(root, format, 'expected.json')));
  return formats.flatMap((format) => {
    const expected = JSON.parse(readFileSync(join(root, format, 'expected.json'), 'utf8'));
    const names = readdirSync(join(root, format)).filter((name) => /\.(ndjson|sse)$/.test(name));
    return names.map((name) => {
      const path = join(root, format, name);
      const file = readFileSync(path, 'utf8');
      const wire = name.endsWith('.sse') ? sse(file) : asVendorSends(format, file.split('\n').filter(Boolean));
      return { format, name, path, file, ...wire, expected: expected[name] };
    });
  });
}

const sse = (body: string) => ({ body, contentType: 'text/event-stream' });

/** Frames records, each a line of JSON. A stream that is not `whole` lacks OpenAI's `[DONE]`. */
export function asVendorSends(format: string, lines: string[], whole = true) {
  if (format === 'anthropic' || format === 'openai-responses')
    return sse(lines.map((line) => `event: ${JSON.parse(line).type}\ndata: ${line}\n\n`).join(''));
  if (format === 'openai-chat')
    return sse([...lines, ...(whole ? ['[DONE]'] : [])].map((line) => `data: ${line}\n\n`).join(''));
  if (format === 'cohere' || format === 'gemini-interactions') {
    const name = (line: string) => JSON.parse(line).type ?? JSON.parse(line).event_type;
    const frames = lines.map((line) => `event: ${name(line)}\ndata: ${line}\n\n`);
    return sse(frames.join('') + (whole ? 'data: [DONE]\n\n' : ''));
  }
  if (format === 'gemini') return sse(lines.map((line) => `data: ${line}\r\n\r\n`).join(''));
  return { body: lines.map((line) => `${line}\n`).join(''), contentType: 'application/x-ndjson' };
}

/** White space between blocks and messages is free. */
const squeezed = (text: string) => text.replace(/\s+/g, '');

/** `expected` is the right text, a list of right ones, or null for any. */
export function expectText(actual: string, expected: string | string[] | null) {
  if (expected !== null) expect([expected].flat().map(squeezed)).toContain(squeezed(actual));
}

/** Checks the text, reasoning, tools and usage of `GET /v1/runs/{id}`. The caller checks the ending. */
export function expectRun(run: any, expected: any) {
  expectText(run.text, expected.text);
  expectText(run.reasoning, expected.reasoning);
  for (const [field, counts] of Object.entries(expected.usage ?? {}))
    if (counts !== null) expect([counts].flat().map((n) => [field, n])).toContainEqual([field, run.usage[field] ?? 0]);

  const unmatched = [...run.tools];
  for (const wanted of expected.tools ?? []) {
    const at = unmatched.findIndex((tool) => isCall(tool, wanted));
    if (at < 0) expect(unmatched).toContainEqual(wanted);
    expect(unmatched.splice(at, 1)).toMatchObject([{ id: expect.any(String), status: expect.any(String) }]);
  }
  for (const wanted of expected.tools ?? []) expect(unmatched.filter((tool) => isCall(tool, wanted))).toEqual([]);
}

function isCall(tool: any, { name, input, input_holds, output_holds }: any) {
  const holds = (value: unknown, part?: string) =>
    part == null || JSON.stringify(value ?? null).includes(JSON.stringify(part).slice(1, -1));
  const sameInput =
    input == null ||
    isDeepStrictEqual(JSON.parse(JSON.stringify(tool.input ?? null)), JSON.parse(JSON.stringify(input)));
  return (
    (name ?? tool.name) === tool.name && sameInput && holds(tool.input, input_holds) && holds(tool.output, output_holds)
  );
}
