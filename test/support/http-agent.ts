// Reads a stream with AG-UI's own client, and notes all that its page sees.
import { HttpAgent } from '@ag-ui/client';

/** The client reads `response` as the answer to its request. `meaning` is what follows the user's last message. */
export async function readAsAgent(response: Response) {
  const agent = new HttpAgent({ url: 'unused', fetch: () => Promise.resolve(response) });
  const events = [];
  await agent.runAgent({}, { onEvent: ({ event }) => void events.push(event) });
  const { messages, state } = agent;
  const own = messages.slice(messages.findLastIndex(({ role }) => role === 'user') + 1);
  const said = (by) => own.map(({ role, content }) => (role === by && content) || '').join('');
  const calls = own.flatMap((each) => (each.role === 'assistant' && each.toolCalls) || []);
  // It makes up the ids of the older thinking events.
  const stable = messages.map((each) => (each.role === 'reasoning' ? { ...each, id: '' } : each));
  return { events, state, messages: stable, calls, meaning: { text: said('assistant'), reasoning: said('reasoning') } };
}

export function responseOf(events: object[]): Response {
  const body = events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('');
  return new Response(body, { headers: { 'content-type': 'text/event-stream' } });
}
