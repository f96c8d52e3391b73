// An agent that calls a tool, asks for approval and streams its answer. Run: npx tsx examples/agent.ts [run id]
import { setTimeout as pause } from 'node:timers/promises';
import { connect } from 'runfeed/emitter';

/** Stands in for a model's token stream. */
async function* write(text: string, signal: AbortSignal): AsyncGenerator<string> {
  for (const word of text.split(/(?<= )/)) yield await pause(50, word, { signal });
}

// The key comes from RUNFEED_API_KEY.
const feed = await connect({ url: process.env.RUNFEED_URL ?? 'http://127.0.0.1:4280' });
const numbers = [3, 4, 5];

try {
  await feed.run({ id: process.argv[2], labels: { example: 'typescript' } }, async (run) => {
    const sum = await run.tool('add', { numbers }, () => numbers.reduce((a, b) => a + b));
    console.log(`Run ${run.id} is waiting for your approval in the console.`);
    if (!(await run.approve('May I tell the result?'))) return 'Not approved.';
    return run.pipe(write(`The numbers add up to ${sum}.`, run.signal));
  });
} finally {
  await feed.close();
}
