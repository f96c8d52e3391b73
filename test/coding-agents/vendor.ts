// A stand-in for Anthropic and OpenAI. It asks for one harmless command, and answers once it has the result.
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

export const CALL_ID = 'call_tide';
export const COMMAND = 'cat tides.txt';
export const ANSWER = ['High tide is ', 'at noon 🌊'];
export const USAGE = { input_tokens: 120, output_tokens: 7 };

function messageEvents(model: string, hasResult: boolean) {
  const [block, deltas] = hasResult
    ? [{ type: 'text', text: '' }, ANSWER.map((text) => ({ type: 'text_delta', text }))]
    : [
        { type: 'tool_use', id: CALL_ID, name: 'Bash', input: {} },
        [{ type: 'input_json_delta', partial_json: JSON.stringify({ command: COMMAND }) }],
      ];
  const id = hasResult ? 'msg_answer' : 'msg_call';
  const usage = { ...USAGE, output_tokens: 1 };
  return [
    { type: 'message_start', message: { id, type: 'message', role: 'assistant', model, content: [], usage } },
    { type: 'content_block_start', index: 0, content_block: block },
    ...deltas.map((delta) => ({ type: 'content_block_delta', index: 0, delta })),
    { type: 'content_block_stop', index: 0 },
    { type: 'message_delta', delta: { stop_reason: hasResult ? 'end_turn' : 'tool_use' }, usage: USAGE },
    { type: 'message_stop' },
  ];
}

function responseEvents(model: string, hasResult: boolean) {
  // Codex offers its tools to a script, which the model writes.
  const script = `text((await tools.exec_command({ cmd: '${COMMAND}', login: false })).output)`;
  const content = [{ type: 'output_text', text: ANSWER.join(''), annotations: [] }];
  const [item, empty, deltas] = hasResult
    ? [
        { type: 'message', id: 'msg_answer', role: 'assistant', content },
        { content: [] },
        ANSWER.map((delta) => ({ type: 'response.output_text.delta', content_index: 0, delta })),
      ]
    : [
        { type: 'custom_tool_call', id: 'ctc_call', call_id: CALL_ID, name: 'exec', input: script },
        { input: '' },
        [{ type: 'response.custom_tool_call_input.delta', delta: script }],
      ];
  const response = { id: `resp_${item.id}`, object: 'response', model };
  const usage = { ...USAGE, total_tokens: USAGE.input_tokens + USAGE.output_tokens };
  return [
    { type: 'response.created', response: { ...response, status: 'in_progress', output: [] } },
    { type: 'response.output_item.added', output_index: 0, item: { ...item, ...empty } },
    ...deltas.map((delta) => ({ ...delta, item_id: item.id, output_index: 0 })),
    { type: 'response.output_item.done', output_index: 0, item },
    { type: 'response.completed', response: { ...response, status: 'completed', output: [item], usage } },
  ].map((event, sequence_number) => ({ ...event, sequence_number }));
}

const ROUTES = { '/v1/messages': messageEvents, '/v1/responses': responseEvents };

export async function startVendor() {
  const calls: { url: string; headers: IncomingHttpHeaders; body: string }[] = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const eventsOf = ROUTES[request.url!.split('?')[0] as keyof typeof ROUTES];
    if (request.method !== 'POST' || !eventsOf) return response.writeHead(404).end();
    calls.push({ url: request.url!, headers: request.headers, body });
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    for (const event of eventsOf(JSON.parse(body).model, body.includes(CALL_ID))) {
      response.write(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
    }
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, calls, stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()) };
}
