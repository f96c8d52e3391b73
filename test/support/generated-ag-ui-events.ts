/* eslint-disable @typescript-eslint/no-explicit-any -- events are put together field by field */
// Generates runs as AG-UI's events, in the orders that its client accepts.
import fc from 'fast-check';
import { interleave, json, maybe, object, place, text, upTo, word } from './generated.js';

type Event = Record<string, any>;
/** Makes events that belong together, under an id that is given later. */
type Part = (id: string) => Event[];

const role = fc.constantFrom('assistant', 'assistant', undefined, 'system', 'developer');
const deltas = upTo(3, word);
const input = object.map((value) => [...JSON.stringify(value)]).map((all) => [all.splice(0, 3).join(''), all.join('')]);
const pieces = input.map((all) => all.filter(Boolean));

const bracketed = (kind: string, id: Event, start: Event, all: string[], content = 'CONTENT') => [
  { type: `${kind}_START`, ...id, ...start },
  ...all.map((delta) => ({ type: `${kind}_${content}`, ...id, delta })),
  { type: `${kind}_END`, ...id },
];
const chunked = (kind: string, id: Event, start: Event, all: string[], repeatsId: boolean) => [
  { type: `${kind}_CHUNK`, ...id, ...start, delta: all[0] },
  ...all.slice(1).map((delta) => ({ type: `${kind}_CHUNK`, ...(repeatsId && id), delta })),
];
const resultOf = (toolCallId: string, content?: string) =>
  content === undefined ? [] : [{ type: 'TOOL_CALL_RESULT', toolCallId, messageId: `${toolCallId}-result`, content }];

const message = fc.tuple(role, deltas, maybe(word)).map(
  ([role, all, name]): Part =>
    (messageId) =>
      bracketed('TEXT_MESSAGE', { messageId }, { role, name }, all),
);
const reasoning = fc
  .tuple(deltas, maybe(word))
  .map(([all, encryptedValue]): Part => (messageId) => [
    { type: 'REASONING_START', messageId },
    ...bracketed('REASONING_MESSAGE', { messageId }, { role: 'reasoning' }, all),
    ...(encryptedValue
      ? [{ type: 'REASONING_ENCRYPTED_VALUE', subtype: 'message', entityId: messageId, encryptedValue }]
      : []),
    { type: 'REASONING_END', messageId },
  ]);
const toolCall = fc
  .tuple(pieces, maybe(text))
  .map(([all, content]): Part => (toolCallId) => [
    ...bracketed('TOOL_CALL', { toolCallId }, { toolCallName: 'add' }, all, 'ARGS'),
    ...resultOf(toolCallId, content),
  ]);
const note = fc
  .oneof(
    fc.record({ type: fc.constant('CUSTOM'), name: fc.constantFrom('note', 'a-b', 'progress'), value: json }),
    fc.record({ type: fc.constant('RAW'), event: json, source: maybe(word) }),
    fc.record({ type: fc.constant('STATE_SNAPSHOT'), snapshot: object }),
    json.map((value) => ({ type: 'STATE_DELTA', delta: [{ op: 'add', path: '/a', value }] })),
  )
  .map((event): Part => () => [event]);
const activity = fc.tuple(object, json).map(([content, value]): Part => (messageId) => [
  { type: 'ACTIVITY_SNAPSHOT', messageId, activityType: 'plan', content },
  { type: 'ACTIVITY_DELTA', messageId, activityType: 'plan', patch: [{ op: 'add', path: '/a', value }] },
]);
const together = fc
  .tuple(upTo(3, fc.oneof(message, message, reasoning, toolCall, note, activity)), upTo(8, fc.nat(2)))
  .map(
    ([parts, picks]): Part =>
      (id) =>
        interleave(
          parts.map((part, at) => part(`${id}-${at}`)),
          picks,
        ),
  );

/** Nothing may come between these events. */
const alone = fc.oneof(
  fc.tuple(role, deltas, fc.boolean()).map(
    ([role, all, repeatsId]): Part =>
      (messageId) =>
        chunked('TEXT_MESSAGE', { messageId }, { role }, all, repeatsId),
  ),
  fc.tuple(deltas, fc.boolean()).map(
    ([all, repeatsId]): Part =>
      (messageId) =>
        chunked('REASONING_MESSAGE', { messageId }, {}, all, repeatsId),
  ),
  fc
    .tuple(pieces, fc.boolean(), maybe(text))
    .map(([all, repeatsId, content]): Part => (toolCallId) => [
      ...chunked('TOOL_CALL', { toolCallId }, { toolCallName: 'add' }, all, repeatsId),
      ...resultOf(toolCallId, content),
    ]),
  deltas.map((all): Part => () => [
    { type: 'THINKING_START' },
    ...bracketed('THINKING_TEXT_MESSAGE', {}, {}, all),
    { type: 'THINKING_END' },
  ]),
);

const SCOPES = {
  none: (_: string, events: Event[]) => events,
  step: (stepName: string, events: Event[]) => [
    { type: 'STEP_STARTED', stepName },
    ...events,
    { type: 'STEP_FINISHED', stepName },
  ],
  subagent: (subagentRunId: string, events: Event[]) => [
    { type: 'SUBAGENT_STARTED', subagentRunId, name: 'helper' },
    ...events.map((event) => (/^(TEXT|TOOL|REASONING)_/.test(event.type) ? { ...event, subagentRunId } : event)),
    { type: 'SUBAGENT_FINISHED', subagentRunId },
  ],
};
const question = fc.oneof(
  deltas.map((all) => bracketed('TEXT_MESSAGE', { messageId: 'u' }, { role: 'user' }, all)),
  deltas.map((all) => chunked('TEXT_MESSAGE', { messageId: 'u' }, { role: 'user' }, all, false)),
);
const outcome = fc.oneof(
  fc.constantFrom({ type: 'success' }, { type: 'cancelled' }),
  maybe(word).map((message) => ({ type: 'interrupt', interrupts: [{ id: 'i1', reason: 'input_required', message }] })),
);
const error = fc.record({ type: fc.constant('RUN_ERROR'), message: word, code: maybe(word) });

/** The events of a run. It may fail at any point. */
export const runs = fc
  .record({
    asked: maybe(question),
    blocks: upTo(
      4,
      fc.tuple(fc.oneof(together, alone), fc.constantFrom(SCOPES.none, SCOPES.none, SCOPES.step, SCOPES.subagent)),
    ),
    ending: fc.record({ result: maybe(object), outcome: maybe(outcome) }),
    fails: fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, fc.tuple(place, error)),
  })
  .map(({ asked = [], blocks, ending, fails }): Event[] => {
    const ids = { threadId: 't', runId: 'r' };
    const inside = [...asked, ...blocks.flatMap(([part, scope], at) => scope(`s${at}`, part(`m${at}`)))];
    const rest = fails
      ? [...inside.slice(0, inside.length * fails[0]), fails[1]]
      : [...inside, { type: 'RUN_FINISHED', ...ids, ...ending }];
    return JSON.parse(JSON.stringify([{ type: 'RUN_STARTED', ...ids }, ...rest]));
  });
