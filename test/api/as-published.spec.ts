import { connect, memoryHandler } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const MEMBERS = '"name":"x","10":[{"b":1.0,"7":1e3,"0":null}],"2":"b"';
const OBJECT = `{${MEMBERS}}`;
let stack: Stack, receiver: Receiver;

beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'] });
  receiver = await (await Receiver.start()).register(stack.api, { types: ['custom:order'] });
});
afterAll(() => Promise.all([stack.stop(), receiver.close()]));

const read = async (id, rest) => (await stack.api.get(`${runPath(id)}${rest}`)).text;

test.each(['one run', 'many runs'])('keys keep their order from the route for %s to every reader', async (route) => {
  const id = newRunId();
  const fields = `"data":${OBJECT},"metadata":${OBJECT},"context":${OBJECT},${MEMBERS}}`;
  const body = `[{"run_id":"${id}","type":"custom:order",${fields},{"run_id":"${id}","type":"run.completed"}]`;
  await stack.api.post(route === 'one run' ? `${runPath(id)}/events` : '/v1/events', body);
  expect(await read(id, '/events')).toContain(fields);
  expect(await read(id, '/stream')).toContain(fields);
  await receiver.waitFor(1, id);
  expect(receiver.arrivals.find(({ event }) => event.run_id === id).body).toContain(fields);
  const stored = async () =>
    JSON.stringify(await stack.query('SELECT envelope::text FROM runfeed.events WHERE run_id = $1', [id]));
  await until(async () => (await stored()).includes('custom:order'));
  expect(await stored()).toContain(JSON.stringify(fields).slice(1, -1));
});

test('joined deltas and answers keep the order', async () => {
  const id = newRunId();
  const fields = (text) => `"data":{"text":"${text}",${MEMBERS}},${MEMBERS}}`;
  await stack.api.publish(id, `[{"type":"text.delta",${fields('a')},{"type":"text.delta",${fields('b')}]`);
  await stack.api.publish(id, { type: 'input.requested', data: { request_id: 'q' } });
  await stack.api.post(`${runPath(id)}/inputs/q`, OBJECT);
  const history = await read(id, '/events?coalesce=1');
  expect(history).toContain(fields('ab'));
  expect(history).toContain(`"value":${OBJECT}`);
});

test("a foreign record's values keep the order, as sent and as translated", async () => {
  const id = newRunId();
  const record = `{"type":"tool-input-available","toolCallId":"c","toolName":"t","input":${OBJECT},"extra":${OBJECT}}`;
  await stack.api.publish(id, record, {}, '?format=ai-sdk');
  expect(await read(id, '/events')).toContain(`"arguments":${OBJECT}`);
  const asSent = await read(id, '/events?format=ai-sdk');
  for (const field of ['input', 'extra']) expect(asSent).toContain(`"${field}":${OBJECT}`);
});

test.each(['HTTP', 'NATS', 'local'])("over %s, events that resemble another system's stay as emitted", async (via) => {
  const memory = memoryHandler();
  const url = via === 'HTTP' ? stack.url : stack.nats.url;
  const feed = await connect(via === 'local' ? { handlers: memory } : { url, apiKey: API_KEY });
  const emitted = [
    { type: 'input.message', data: { text: 'hi' } },
    { type: 'output.message.delta', data: { delta: 'hi' } },
  ];
  const run = feed.attach(newRunId());
  for (const { type, data } of emitted) run.emit(type, data);
  await feed.close();
  const events = via === 'local' ? memory.events : await stack.api.history(run.id);
  expect(events.map(({ type, data }) => ({ type, data }))).toEqual(emitted);
});
