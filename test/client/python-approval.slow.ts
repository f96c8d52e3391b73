// This test answers a real Python agent through the AI SDK's chat.
import { join } from 'node:path';
import { AbstractChat, lastAssistantMessageIsCompleteWithApprovalResponses as sendAutomaticallyWhen } from 'ai';
import { RunfeedChatTransport } from '#libs/client';
import { ensurePython } from '../../scripts/python-env.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack } from '../support/stack.js';
import { openChat, textsOf } from './sdk-chat.js';

const AGENT = `
import runfeed

def work(feed):
    with feed.run("job", labels={"chat": "c"}, resume=True, retry_window=600) as run:
        if not run.last_checkpoint:
            run.text("Looked up." if run.approve("Look it up?") else "Not looked up.")
            run.checkpoint("looked")
        run.text("Refunded." if run.approve("Refund 92?", suspend=True) else "Not refunded.")

with runfeed.connect() as feed:
    try:
        work(feed)
    except runfeed.RunSuspendedError as suspended:
        for event in feed.events("job"):
            if event.type == "input.provided" and event.data["request_id"] == suspended.request_id:
                break
    work(feed)
`;

test('a Python agent is approved while it waits, and denied while it is suspended', async () => {
  const python = ensurePython();
  const stack = await startStack({ apps: ['sse', 'persister'] });
  const agents: TestProcess[] = [];
  const env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY, PYTHONPATH: join(ROOT, 'python/src') };
  const transport = new RunfeedChatTransport({
    api: 'app:chat',
    url: stack.url,
    token: () => stack.api.token({ labels: { chat: 'c' }, scopes: ['read', 'cancel', 'answer'] }),
    fetch: async (url, init) => {
      if (url !== 'app:chat') return fetch(url, init);
      agents.push(new TestProcess(python, ['-c', AGENT], { env }));
      return Response.json({ run_id: 'job' });
    },
  });
  const chat = openChat(AbstractChat, { id: 'c', transport, sendAutomaticallyWhen });
  const calls = () => chat.messages.at(-1).parts.filter(({ toolCallId }) => toolCallId);
  try {
    void chat.sendMessage({ text: 'Refund me' });
    for (const approved of [true, false]) {
      await until(() => chat.messages.length > 1 && calls().at(-1)?.state === 'approval-requested', 'the question');
      await chat.addToolApprovalResponse({ id: calls().at(-1).approval.id, approved });
    }
    await until(() => chat.status === 'ready' && textsOf(chat)[1].length === 2, 'the answer');
    expect([agents.length, textsOf(chat)]).toEqual([1, [['Refund me'], ['Looked up.', 'Not refunded.']]]);
    expect(calls()).toMatchObject([
      { input: { prompt: 'Look it up?' }, state: 'output-available' },
      { input: { prompt: 'Refund 92?' }, state: 'output-denied' },
    ]);
  } finally {
    await chat.stop();
    await Promise.all(agents.map((agent) => agent.stop()));
    await stack.stop();
  }
});
