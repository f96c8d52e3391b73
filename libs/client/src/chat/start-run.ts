/** This module posts a chat's messages to the app's own route, as the AI SDK's default transport does. */
import { throwIfAborted } from './signals.js';
import type { ChatTransportOptions, HeaderValues, SendRequest } from './types.js';

/** Returns the id of the run that the route started. The request is never repeated, since that could start a second. */
export async function startRun<Message>(
  options: ChatTransportOptions<Message>,
  request: SendRequest<Message>,
): Promise<string> {
  const { api = '/api/chat', fetch: send } = options;
  const { chatId: id, messages, trigger, messageId, metadata: requestMetadata } = request;
  const body = { ...(await resolve(options.body)), ...request.body };
  const headers = { ...plain(await resolve(options.headers)), ...plain(request.headers) };
  const credentials = await resolve(options.credentials);
  const usual = { id, messages, trigger, messageId };
  const prepared = await options.prepareSendMessagesRequest?.({
    ...usual,
    api,
    body,
    headers,
    credentials,
    requestMetadata,
  });

  throwIfAborted(request.abortSignal);
  const init = {
    headers: { 'content-type': 'application/json', ...plain(prepared?.headers ?? headers) },
    body: JSON.stringify(prepared?.body ?? { ...body, ...usual }),
    credentials: prepared?.credentials ?? credentials,
  };
  return postForRun(prepared?.api ?? api, init, send);
}

/** It takes no signal, because a stop needs the answer to know which run to cancel. */
export async function postForRun(route: string, init: RequestInit, send = fetch): Promise<string> {
  const response = await send(route, { ...init, method: 'POST' });
  const text = await response.text();
  if (!response.ok) {
    const details = { statusCode: response.status, responseBody: text };
    throw Object.assign(new Error(text || `${route} answered ${response.status}.`), details);
  }
  const runId = runIdIn(text);
  if (typeof runId === 'string' && runId) return runId;
  throw new Error(`${route} must answer {"run_id":"…"}; got ${JSON.stringify(text.slice(0, 100))}.`);
}

function runIdIn(json: string): unknown {
  try {
    return (JSON.parse(json) as { run_id?: unknown }).run_id;
  } catch {
    return undefined;
  }
}

function resolve<Value>(value: Value | (() => Value)): Value {
  return typeof value === 'function' ? (value as () => Value)() : value;
}

function plain(headers: HeaderValues = {}): Record<string, string> {
  const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return Object.fromEntries(new Headers(entries.filter(([, value]) => value !== undefined && value !== null)));
}
