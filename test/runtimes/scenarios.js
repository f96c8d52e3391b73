// These agents run unchanged on every runtime. Each is given a feed and a run's id, and returns what it saw.
import { currentRun } from 'runfeed/emitter';

const MODEL_STREAM = [
  { id: 'c', object: 'chat.completion.chunk', choices: [{ index: 0, delta: { content: 'Grüße ' } }] },
  {
    id: 'c',
    object: 'chat.completion.chunk',
    choices: [{ index: 0, delta: { content: '🌊' }, finish_reason: 'stop' }],
  },
];

export const scenarios = {
  publish: (feed, id) =>
    feed.run(id, async (run) => {
      await run.tool('count', { from: 2n ** 64n }, async () => {
        await new Promise((resolve) => setTimeout(resolve, 1));
        currentRun().text('Hi. ');
        return new Uint8Array([1, 2, 3]);
      });
      const body = MODEL_STREAM.map((chunk) => `data: ${JSON.stringify(chunk)}\n\n`).join('');
      return run.pipe(new Response(`${body}data: [DONE]\n\n`));
    }),

  ask: (feed, id) =>
    feed.run(id, async (run) => [
      await run.ask({ request_id: 'city', prompt: 'Which city?' }),
      await run.ask({ prompt: 'Anybody?', timeout: 20 }).catch((error) => error.code),
    ]),

  cancel: (feed, id) =>
    feed.run(id, (run) => run.pipe(new ReadableStream())).catch((error) => `${error.runStatus}: ${error.reason}`),
};
