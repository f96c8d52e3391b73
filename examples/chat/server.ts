// This is the app's backend. It starts a run for each request of the page, and gives the page a token to read it with.
import { randomUUID } from 'node:crypto';
import { safeValidateUIMessages } from 'ai';
import express from 'express';
import { createClient } from 'runfeed/client';
import { connect, RunEndedError } from 'runfeed/emitter';
import { answer } from './agent.js';
import { servePage } from './serve-page.js';
import { signIn, userOf } from './sign-in.js';

const { RUNFEED_URL: url = 'http://127.0.0.1:4280', RUNFEED_API_KEY: apiKey, PORT = '4290' } = process.env;
const feed = await connect({ url, apiKey });
const runfeed = createClient({ url, apiKey });
const app = express().use(express.json({ limit: '4mb' }));

app.use('/api/chats/:chat', (request, response, next) => {
  if (/^[\w-]{1,64}$/.test(request.params.chat)) return next();
  response.status(400).send('A chat id is up to 64 letters, digits, dashes and underscores.');
});

app.post('/api/chats/:chat/runs', async (request, response) => {
  const checked = await safeValidateUIMessages({ messages: request.body?.messages });
  if (!checked.success) return void response.status(400).send(checked.error.message);

  // The run outlives this request, so it is not awaited.
  const id = randomUUID();
  feed
    .run({ id, labels: { chat: request.params.chat, user: userOf(request) } }, (run) => answer(run, checked.data))
    .catch((error: unknown) => {
      if (!(error instanceof RunEndedError)) console.error(`Run ${id} failed:`, error);
    });
  response.json({ run_id: id });
});

// The token covers only the runs with this user's label, whichever chat the page names.
app.post('/api/token', async (request, response) => {
  const user = userOf(request);
  const grant = { subject: user, labels: { user }, scopes: ['read', 'cancel', 'answer', 'edit'] };
  response.json(await runfeed.request('POST', '/v1/tokens', grant));
});

app.use(signIn, await servePage(url));
app.listen(Number(PORT), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`The chat is at http://127.0.0.1:${PORT}`);
});
