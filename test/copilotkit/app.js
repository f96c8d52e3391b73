// A CopilotKit runtime with the same agent under two runners: CopilotKit's own at /memory, and ours at /runfeed.
import { createServer } from 'node:http';
import { AbstractAgent } from '@ag-ui/client';
import { CopilotRuntime, InMemoryAgentRunner } from '@copilotkit/runtime/v2';
import { createCopilotNodeListener } from '@copilotkit/runtime/v2/node';
import { RunfeedAgentRunner } from '@runfeed/copilotkit';
import { from } from 'rxjs';

const held = new Set();
const text = (messageId, ...deltas) => [
  { type: 'TEXT_MESSAGE_START', messageId, role: 'assistant' },
  ...deltas.map((delta) => ({ type: 'TEXT_MESSAGE_CONTENT', messageId, delta })),
  { type: 'TEXT_MESSAGE_END', messageId },
];
const call = (toolCallId, toolCallName, parentMessageId) => [
  { type: 'TOOL_CALL_START', toolCallId, toolCallName, parentMessageId },
  { type: 'TOOL_CALL_ARGS', toolCallId, delta: '{"city":' },
  { type: 'TOOL_CALL_ARGS', toolCallId, delta: '"Oslo"}' },
  { type: 'TOOL_CALL_END', toolCallId },
];

/** It does what the last message says. */
class ScriptedAgent extends AbstractAgent {
  run(input) {
    return from(this.events(input));
  }

  abortRun() {
    this.aborted = true;
    this.release?.();
  }

  async *events({ threadId, runId, messages, resume }) {
    const { content } = messages.at(-1);
    const id = `a${messages.length}`;
    const finished = { type: 'RUN_FINISHED', threadId, runId };
    if (content === 'refuse') throw new Error('No model');
    yield { type: 'RUN_STARTED', threadId, runId };
    if (resume) yield* text(id, `Resumed with ${JSON.stringify(resume[0].payload)}`);
    else if (content === 'ask') {
      yield* text(id, 'May I?');
      finished.outcome = { type: 'interrupt', interrupts: [{ id: 'i1', reason: 'confirmation', message: 'Send?' }] };
    } else if (content === 'front-end tool') yield* call(`${id}-call`, 'locate');
    else if (content === 'tools') {
      yield { type: 'STATE_SNAPSHOT', snapshot: { cities: [] } };
      yield { type: 'REASONING_MESSAGE_START', messageId: `${id}-why`, role: 'reasoning' };
      yield { type: 'REASONING_MESSAGE_CONTENT', messageId: `${id}-why`, delta: 'Hm' };
      yield { type: 'REASONING_MESSAGE_END', messageId: `${id}-why` };
      yield* [...text(id, 'Look', 'ing'), ...call(`${id}-call`, 'weather', id)];
      yield { type: 'TOOL_CALL_RESULT', toolCallId: `${id}-call`, messageId: `${id}-result`, content: '{"c":4}' };
      yield { type: 'STATE_DELTA', delta: [{ op: 'add', path: '/cities/-', value: 'Oslo' }] };
      yield* text(`${id}-more`, 'Cold');
    } else if (content === 'two runs') {
      yield* [...text(id, 'One'), finished, { type: 'RUN_STARTED', threadId, runId }, ...text(`${id}-more`, 'Two')];
    } else if (content === 'snapshot') {
      yield* text(`${id}-draft`, 'Same');
      yield { type: 'MESSAGES_SNAPSHOT', messages: [...messages, { id, role: 'assistant', content: 'Same' }] };
    } else if (content === 'hold' || content === 'throw') {
      const [start, first, ...rest] = text(id, 'Half', ' and whole');
      yield* [...call(`${id}-call`, 'slow'), start, first];
      if (content === 'throw') throw new Error('The model broke');
      await new Promise((resolve) => held.add((this.release = resolve)));
      if (this.aborted) return;
      yield* rest;
    } else yield* text(id, 'Got ', `${messages.length}`);
    yield finished;
  }
}

const runfeed = (options) =>
  new RunfeedAgentRunner({
    idleTimeout: Number(process.env.IDLE_TIMEOUT),
    tenant: ({ ownerId }) => ownerId.split('@')[1],
    labels: { app: 'shop' },
    ...options,
  });
const runners = { memory: new InMemoryAgentRunner(), runfeed: runfeed(), down: runfeed({ url: process.env.DOWN_URL }) };
const identifyUser = ({ headers }) => ({ id: headers.get('x-user'), name: 'A user' });
const listeners = {};
for (const [name, runner] of Object.entries(runners)) {
  const runtime = new CopilotRuntime({ agents: { default: new ScriptedAgent() }, runner, identifyUser });
  listeners[name] = createCopilotNodeListener({ runtime, basePath: `/${name}` });
}

const server = createServer((request, response) => {
  if (request.url !== '/release') return listeners[request.url.split('/')[1]](request, response);
  for (const release of held) release();
  response.end();
}).listen(0, '127.0.0.1', () => console.log(`Listening on ${server.address().port}.`));
