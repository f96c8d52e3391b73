/* eslint-disable @typescript-eslint/no-explicit-any -- one harness drives two versions of the SDK, whose types differ */
// Runs a chat with the AI SDK's own client, connected directly or through Runfeed, and notes all that its page sees.
import * as ai6 from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import * as ai7 from 'ai7';
import { MockLanguageModelV4 } from 'ai7/test';
import type { Feed } from '#libs/emitter';
import { newRunId, runPath, type Api } from './api.js';

export interface Sdk {
  version: 6 | 7;
  ai: any;
  Model: any;
}

export const SDKS: Sdk[] = [
  { version: 6, ai: ai6, Model: MockLanguageModelV3 },
  { version: 7, ai: ai7, Model: MockLanguageModelV4 },
];

/** Answers one request of the page with a `streamText` result or a UI message stream. */
export type Route = (answer: any) => Promise<Response>;

export interface Scenario {
  /** The parts that the model gives in each of its calls. */
  calls?: object[][];
  /** The app's answer to a request. `stream` calls `streamText` with the model and the page's messages. */
  answer(request: { ai: any; messages: any[]; stream(options?: object): any }): any;
  /** What the user does. Default: sends one message. */
  act?(chat: any): Promise<unknown>;
}

const isResult = (answer) => typeof answer.toUIMessageStream === 'function';
const asJson = (value) => JSON.parse(JSON.stringify(value));

export function direct({ ai }: Sdk): Route {
  return async (answer) =>
    ai.createUIMessageStreamResponse({
      stream: isResult(answer) ? answer.toUIMessageStream({ sendSources: true }) : answer,
    });
}

/** The agent gives its answer to `run.pipe`, and the page reads the run. */
export function piped(api: Api, feed: Feed, work = (run, answer) => run.pipe(answer)): Route {
  return async (answer) => {
    const id = newRunId();
    // A failure is the page's to report.
    await feed.run(id, (run) => work(run, answer)).catch(() => undefined);
    return api.fetch(`${runPath(id)}/stream?format=ai-sdk`);
  };
}

/** The body of the direct response is published over HTTP, and the page reads the run. */
export function posted(api: Api, sdk: Sdk): Route {
  return async (answer) => {
    const [id, body] = [newRunId(), await (await direct(sdk)(answer)).text()];
    await api.publish(id, body, { 'content-type': 'text/event-stream' }, '?format=ai-sdk');
    return api.fetch(`${runPath(id)}/stream?format=ai-sdk`);
  };
}

/** What `useChat` wraps. Its state copies a message when React's does, and `seen` has all that it showed or called. */
export function newChat({ ai }: Sdk, options: object, messages: any[] = []) {
  const seen = { shown: [], toolCalls: [], data: [], errors: [], finishes: [] };
  const show = (all) => {
    state.messages = all;
    seen.shown.push(asJson(all.at(-1)));
  };
  const state: any = {
    status: 'ready',
    messages,
    pushMessage: (message) => show([...state.messages, message]),
    popMessage: () => (state.messages = state.messages.slice(0, -1)),
    replaceMessage: (at, message) => show(state.messages.with(at, asJson(message))),
    snapshot: (value) => value && asJson(value),
  };
  let ids = 0;
  const chat = new (class extends ai.AbstractChat {})({
    id: 'chat',
    state,
    generateId: () => `page-${++ids}`,
    onToolCall: ({ toolCall }) => void seen.toolCalls.push(asJson(toolCall)),
    onData: (part) => void seen.data.push(asJson(part)),
    onError: (error) => void seen.errors.push(error.message),
    onFinish: ({ finishReason, isAbort, isError }) => void seen.finishes.push({ finishReason, isAbort, isError }),
    ...options,
  });
  return { chat, seen };
}

/** Plays a scenario. Two routes are alike if their `page`s are equal. `bodies` are the responses as text. */
export async function play(sdk: Sdk, scenario: Scenario, route: Route) {
  const { ai, Model } = sdk;
  const calls = [...(scenario.calls ?? [])];
  const bodies: string[] = [];
  const model = new Model({
    doStream: async () => ({ stream: streamOf(calls.shift() ?? [...says('More.'), finish()]) }),
  });
  const fetch = async (_, { body }) => {
    const { messages } = JSON.parse(body);
    const prompt = await ai.convertToModelMessages(messages);
    let ids = 0;
    const fixed = { onError: () => undefined, _internal: { generateId: () => `id-${bodies.length}-${++ids}` } };
    const stream = (options = {}) => ai.streamText({ model, messages: prompt, ...fixed, ...options });
    const response = await route(await scenario.answer({ ai, messages, stream }));
    bodies.push(await response.text());
    return new Response(bodies.at(-1), response);
  };
  const { chat, seen } = newChat(sdk, { transport: new ai.DefaultChatTransport({ fetch }) });
  await (scenario.act ? scenario.act(chat) : chat.sendMessage({ text: 'Hi' }));

  const { messages, status } = chat;
  const prompts = model.doStreamCalls.map(({ prompt }) => prompt);
  return { bodies, page: withPlainIds({ messages, status, ...seen, shown: statesOf(seen.shown), prompts }) };
}

/** The states that each tool call went through. Texts are left out, since Runfeed may join their deltas. */
function statesOf(shown: any[]): Record<string, string[]> {
  const states = {};
  for (const { toolCallId, state, preliminary, output } of shown.flatMap(({ parts }) => parts)) {
    if (toolCallId === undefined) continue;
    const [all, name] = [(states[toolCallId] ??= []), preliminary ? `preliminary ${JSON.stringify(output)}` : state];
    if (all.at(-1) !== name) all.push(name);
  }
  return states;
}

/** A message that the app gave no id has a made-up one: the page's directly, and the run's through Runfeed. */
function withPlainIds(page: object): any {
  const ids = new Map<string, string>();
  const plain = (id) => ids.get(id) ?? ids.set(id, `"made-up-${ids.size}"`).get(id);
  return JSON.parse(JSON.stringify(page).replace(/"(page-\d+|run_[\da-f-]{36})"/g, plain));
}

export function streamOf(items: object[]): ReadableStream {
  return new ReadableStream({
    start(controller) {
      for (const item of items) controller.enqueue(item);
      controller.close();
    },
  });
}

/** A model's parts for one text. `end` has more fields for its last part. */
export function says(text: string, { id = 't', kind = 'text', end = {} } = {}): object[] {
  return [
    { type: `${kind}-start`, id },
    ...text.split(/(?<= )/).map((delta) => ({ type: `${kind}-delta`, id, delta })),
    { type: `${kind}-end`, id, ...end },
  ];
}

/** A model's last part. */
export function finish(reason = 'stop'): object {
  const usage = { inputTokens: { total: 3 }, outputTokens: { total: 5 } };
  return { type: 'finish', finishReason: { unified: reason, raw: reason }, usage };
}
