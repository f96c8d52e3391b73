// Reads one stream of tokens that each say when they were written, and prints how long they took, in ms, as JSON.
import { createParser } from 'eventsource-parser';

const delays: number[] = [];
const parser = createParser({
  onEvent({ event, data }) {
    const now = process.hrtime.bigint();
    if (event !== 'content_block_delta') return;
    const { delta } = JSON.parse(data) as { delta: { text: string } };
    delays.push(Number(now - BigInt(delta.text)) / 1e6);
  },
});
const response = await fetch(`${process.env.ANTHROPIC_BASE_URL}/v1/messages`, {
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ model: 'any', stream: true, messages: [{ role: 'user', content: 'Hi' }] }),
});
for await (const text of response.body!.pipeThrough(new TextDecoderStream())) parser.feed(text);
console.log(JSON.stringify(delays));
