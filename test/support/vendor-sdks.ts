// The vendors' real SDKs, pointed at a loopback server that answers with whatever a test gives it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import Anthropic from '@anthropic-ai/sdk';
import { GoogleGenAI } from '@google/genai';
import { Ollama } from 'ollama';
import OpenAI from 'openai';

export interface Reply {
  /** A list has a body for each request in turn. */
  body: string | string[];
  contentType: string;
  status?: number;
  /** After the body the response stays open, or its connection is reset. By default it ends cleanly. */
  after?: 'stall' | 'reset';
}

export async function startVendor() {
  const replies: (Reply & { closed: boolean })[] = [];
  const server = createServer((request, response) => {
    const reply = replies[request.url.split('/')[1]];
    request.resume();
    response.on('close', () => (reply.closed = true));
    response.writeHead(reply.status ?? 200, { 'content-type': reply.contentType });
    const body = Array.isArray(reply.body) ? reply.body.shift() : reply.body;
    if (!reply.after) response.end(body);
    else response.write(body, () => reply.after === 'reset' && response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    serve(reply: Reply) {
      const at = replies.push({ ...reply, closed: false }) - 1;
      return {
        url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${at}`,
        closed: () => replies[at].closed,
      };
    },
    stop: () => server.close().closeAllConnections(),
  };
}

const chat = { model: 'any', messages: [{ role: 'user' as const, content: 'Hi' }] };
export const anthropic = (baseURL) => new Anthropic({ baseURL, apiKey: 'none', maxRetries: 0 });
export const openai = (baseURL) => new OpenAI({ baseURL, apiKey: 'none', maxRetries: 0 });
// Without `fetch`, this SDK looks for a global of Node's that Jest hides.
export const genai = (baseUrl) => new GoogleGenAI({ vertexai: false, apiKey: 'none', httpOptions: { baseUrl, fetch } });

/** Each way to call a model for a stream. A `helper` also assembles the answer, and has rules of its own for that. */
export const SDK_CALLS = [
  {
    format: 'anthropic',
    sdk: 'messages.create',
    call: (url) => anthropic(url).messages.create({ ...chat, max_tokens: 9, stream: true }),
  },
  {
    format: 'anthropic',
    sdk: 'messages.stream',
    helper: true,
    call: (url) => anthropic(url).messages.stream({ ...chat, max_tokens: 9 }),
  },
  {
    format: 'openai-chat',
    sdk: 'chat.completions.create',
    call: (url) => openai(url).chat.completions.create({ ...chat, stream: true }),
  },
  {
    format: 'openai-chat',
    sdk: 'chat.completions.stream',
    helper: true,
    call: (url) => openai(url).chat.completions.stream(chat),
  },
  {
    format: 'openai-responses',
    sdk: 'responses.create',
    call: (url) => openai(url).responses.create({ model: 'any', input: 'Hi', stream: true }),
  },
  {
    format: 'openai-responses',
    sdk: 'responses.stream',
    helper: true,
    call: (url) => openai(url).responses.stream({ model: 'any', input: 'Hi' }),
  },
  {
    format: 'gemini',
    sdk: 'generateContentStream',
    call: (url) => genai(url).models.generateContentStream({ model: 'any', contents: 'Hi' }),
  },
  { format: 'ollama', sdk: 'ollama.chat', call: (host) => new Ollama({ host }).chat({ ...chat, stream: true }) },
];
