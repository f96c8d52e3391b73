/* eslint-disable @typescript-eslint/no-explicit-any -- chunks are put together field by field */
// Generates the answers of a chat as the AI SDK's chunks.
import fc from 'fast-check';
import { interleave, json, maybe, object, place, text, upTo, word } from './generated.js';

type Chunk = Record<string, any>;
/** Makes chunks that belong together, under an id that is given later. `later` ones wait for the next request. */
type Part = (id: string) => { now: Chunk[]; later?: Chunk[] };

const flag = maybe(fc.boolean());
const url = fc.constantFrom('https://example.com/a?b=c', 'data:text/plain;base64,SGk=');
const mediaType = fc.constantFrom('text/plain', 'image/png');
const provided = { providerMetadata: maybe(object.map((vendor) => ({ vendor }))) };
const tool = { ...provided, providerExecuted: flag, toolMetadata: maybe(object) };
const call = { ...tool, title: maybe(word) };
const citation = { source: { type: 'source', sourceType: 'url', id: 's', url: 'https://example.com' }, startIndex: 0 };

/** Of each chunk type, the fields other than those that tie chunks together. */
const FIELDS: Record<string, Record<string, fc.Arbitrary<unknown>>> = {
  start: { messageId: maybe(fc.constant('msg')), messageMetadata: maybe(object) },
  finish: {
    finishReason: maybe(fc.constantFrom('stop', 'length', 'content-filter', 'tool-calls', 'error', 'other')),
    messageMetadata: maybe(object),
  },
  abort: { reason: maybe(text) },
  error: { errorText: text },
  'message-metadata': { messageMetadata: object },
  'start-step': {},
  'finish-step': {},
  'reset-step': {},
  'text-start': provided,
  'text-delta': { ...provided, delta: text },
  'text-end': { ...provided, citations: maybe(fc.constant([citation])) },
  'reasoning-start': provided,
  'reasoning-delta': { ...provided, delta: text },
  'reasoning-end': provided,
  'tool-input-start': { ...call, inputEncoding: maybe(fc.constantFrom('json', 'text')) },
  'tool-input-delta': {},
  'tool-input-available': { ...call, input: json },
  'tool-input-error': { ...call, input: json, errorText: text },
  'tool-approval-request': {
    approvalDescriptor: maybe(json),
    inputSchemaInput: maybe(json),
    reason: maybe(word),
    isAutomatic: flag,
    signature: maybe(word),
  },
  'tool-approval-response': { ...provided, approved: fc.boolean(), reason: maybe(word), providerExecuted: flag },
  'tool-output-available': { ...tool, dynamic: flag, output: json, preliminary: maybe(fc.constant(false)) },
  'tool-output-error': { ...tool, dynamic: flag, errorText: text },
  'tool-output-denied': {},
  'source-url': { ...provided, sourceId: word, url, title: maybe(text) },
  'source-document': { ...provided, sourceId: word, mediaType, title: text, filename: maybe(word) },
  file: { ...provided, url, mediaType },
  'reasoning-file': { ...provided, url, mediaType },
  custom: { ...provided, kind: fc.constant('vendor.note') },
  'steering-message': {
    parts: upTo(
      2,
      word.map((said) => ({ type: 'text', text: said })),
    ),
  },
  data: { data: json, transient: flag },
};
const NEW_IN_7 = new Set(['reset-step', 'tool-approval-response', 'reasoning-file', 'custom', 'steering-message']);

const chunk = (type: string, more = {}) => fc.record<Chunk>({ type: fc.constant(type), ...FIELDS[type], ...more });
const anyOf = (...types: string[]) => fc.oneof(...types.map((type) => chunk(type)));

const written = (kind: string) =>
  fc
    .tuple(chunk(`${kind}-start`), upTo(3, chunk(`${kind}-delta`)), chunk(`${kind}-end`))
    .map((chunks): Part => (id) => ({ now: chunks.flat().map((each) => ({ ...each, id })) }));

const single = fc
  .oneof(
    anyOf('source-url', 'source-document', 'file', 'reasoning-file', 'custom', 'message-metadata'),
    chunk('steering-message', { id: word }),
    chunk('data', { type: fc.constantFrom('data-status', 'data-a-b', 'data-progress'), id: maybe(word) }),
  )
  .map((one): Part => () => ({ now: [one] }));

/** As in the SDK, a call's preliminary outputs differ only in `output`. */
const preliminaries = fc
  .tuple(chunk('tool-output-available'), upTo(2, json))
  .map(([shared, all]) => all.map((output) => ({ ...shared, output, preliminary: true })));
const outputs = fc.tuple(preliminaries, anyOf('tool-output-available', 'tool-output-error'));
const toolCall = fc
  .record({
    start: maybe(chunk('tool-input-start')),
    split: place,
    input: anyOf('tool-input-available', 'tool-input-available', 'tool-input-available', 'tool-input-error'),
    approval: maybe(fc.tuple(chunk('tool-approval-request'), upTo(1, chunk('tool-approval-response')))),
    outcome: fc.oneof(outputs, outputs, upTo(1, chunk('tool-output-denied'))),
    endsLater: fc.boolean(),
    names: fc.record({ toolName: fc.constantFrom('weather', 'a-b'), dynamic: flag }),
  })
  .map(({ start, split, input, approval = [], outcome, endsLater, names }): Part => (id) => {
    const whole = [...JSON.stringify(input.input)];
    const pieces = [whole.splice(0, whole.length * split).join(''), whole.join('')];
    const deltas = pieces.map((inputTextDelta) => ({ type: 'tool-input-delta', inputTextDelta }));
    const begins = [...(start ? [{ ...start, ...names }, ...deltas] : []), { ...input, ...names }];
    const link = (chunks: Chunk[]) => chunks.map((each) => ({ ...each, toolCallId: id }));
    if (input.type === 'tool-input-error')
      return { now: link([...begins, { type: 'tool-output-error', errorText: input.errorText }]) };
    const asks = approval
      .flat()
      .map((each, at) => ({ ...each, approvalId: `${id}-ok`, ...(!at && { toolCallId: id }) }));
    const [now, ends] = [[...link(begins), ...asks], link(outcome.flat())];
    return endsLater ? { now, later: ends } : { now: [...now, ...ends] };
  });

/** A step may be reset at any point, and then begins again. */
const step = fc.record({
  parts: upTo(3, fc.oneof(written('text'), written('reasoning'), toolCall, toolCall, single)),
  picks: upTo(8, fc.nat(2)),
  hasBrackets: fc.constantFrom(true, true, true, false),
  resetAt: fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, place),
});
const stream = fc.record({
  before: upTo(1, single),
  start: fc.option(chunk('start'), { freq: 8 }),
  steps: upTo(2, step),
  finish: chunk('finish'),
  sendsFinish: fc.boolean(),
});
/** An answer is one stream or two in a row, and may break off at any point. */
const answer = fc.record({
  streams: fc.oneof({ arbitrary: fc.tuple(stream), weight: 3 }, fc.tuple(stream, stream)),
  breaks: fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, fc.tuple(place, anyOf('abort', 'error'))),
});

/** Stands for the id of the page's last message. */
export const CONTINUED = 'continued';

/** The chunks of one or two answers. If `continues`, the second goes on with the first one's message and tool calls. */
export function chats(version: number) {
  return fc.tuple(answer, maybe(answer), fc.boolean()).map(([first, second, continues]) => {
    const one = chunksOf(first, { version, name: 'a', messageId: 'msg-1', owed: [] });
    // As with `originalMessages`, a stream that continues a message names it.
    const [head, ...rest] = second?.streams ?? [];
    const streams = [
      continues ? { ...head, start: { ...head?.start, type: 'start', messageId: 'msg' } } : head,
      ...rest,
    ];
    const two =
      second &&
      chunksOf(
        { ...second, streams },
        { version, name: 'b', messageId: continues ? CONTINUED : 'msg-2', owed: continues ? one.later : [] },
      );
    return { answers: JSON.parse(JSON.stringify(two ? [one.now, two.now] : [one.now])) as Chunk[][], continues };
  });
}

function chunksOf({ streams, breaks }, { version, name, messageId, owed }) {
  const later: Chunk[] = [];
  let calls = 0;
  const stepChunks = ({ parts, picks, hasBrackets, resetAt }) => {
    // As with models, the ids of texts come again in each step, and those of calls do not.
    const made = parts.map((part: Part, at: number) => {
      const asText = part(String(at));
      return asText.now[0].toolCallId ? part(`${name}${++calls}`) : asText;
    });
    const chunks = interleave<Chunk>(
      made.map(({ now }) => now),
      picks,
    );
    later.push(...made.flatMap((each) => each.later ?? []));
    if (!hasBrackets) return chunks;
    const isReset = version === 7 && resetAt !== undefined;
    const attempt = isReset ? [...chunks.slice(0, chunks.length * resetAt), { type: 'reset-step' }] : [];
    return [{ type: 'start-step' }, ...attempt, ...chunks, { type: 'finish-step' }];
  };
  // A message's id does not change once it shows: whether the client then makes two of it depends on its copying.
  const isNamed = streams[0].start?.messageId !== undefined;
  const all = streams
    .flatMap(({ before, start, steps, finish, sendsFinish }, at) => [
      ...before.flatMap((part: Part) => part('').now),
      start && { ...start, messageId: isNamed && start.messageId ? messageId : undefined },
      ...(at === 0 ? owed : []),
      ...steps.flatMap(stepChunks),
      // Without a last `finish`, Runfeed reports that the stream broke off.
      (sendsFinish || at === streams.length - 1) && finish,
    ])
    .filter((each) => each && (version === 7 || !NEW_IN_7.has(each.type)));
  return breaks ? { now: [...all.slice(0, all.length * breaks[0]), breaks[1]], later: [] } : { now: all, later };
}
