import type { Page } from 'playwright-core';
import { button } from '../browser/browser.js';
import { until } from '../support/servers.js';
import { follow, openGuide, setUpGuides, shared, shows, startRunfeed, visit } from './follow.js';
import { MODEL_ANSWER } from './mock-anthropic.js';

const TIDES =
  'The Moon pulls on the whole Earth, but it pulls hardest on the side that faces it. ' +
  'So the sea rises in two bulges, one under the Moon and one opposite. ' +
  'The Earth turns through both each day, which gives most coasts two high tides.';

setUpGuides();

follow('web-page.md', async (name) => {
  const runfeed = await startRunfeed();
  const { guide, terminal, appUrl } = await openGuide(name, runfeed);
  await guide.run(terminal);
  guide.start(terminal);
  await guide.sees(terminal);

  const { page, faults } = await visit(appUrl);
  const ask = () => Promise.all([page.waitForEvent('load'), button(page, 'Ask').click()]);
  let release = guide.holdModel();
  await ask();
  await page.getByText('The Moon').waitFor();
  await button(page, 'Stop').click();
  await shows(page, '#status', 'cancelled');
  expect(await page.textContent('#answer')).not.toBe(TIDES);
  release();

  release = guide.holdModel();
  await ask();
  await shows(page, '#status', 'running');
  await page.reload();
  await page.getByText('The Moon').waitFor();
  await runfeed.restart(release);
  const second = await visit(page.url());
  for (const tab of [page, second.page]) {
    await shows(tab, '#status', 'completed');
    await shows(tab, '#answer', TIDES);
  }
  expect(terminal.output).toBe(`Open ${appUrl}\n`);

  await terminal.pressCtrlC();
  await guide.run(terminal);
  guide.start(terminal);
  await terminal.prints(`Open ${appUrl}`);
  await ask();
  await shows(page, '#answer', MODEL_ANSWER);
  expect(faults).toEqual([]);
  return guide;
});

follow('use-chat.md', async (name) => {
  const { guide, terminal, appUrl } = await openGuide(name);
  await guide.run(terminal);
  guide.start(terminal);
  await guide.sees(terminal);

  const { page, faults } = await visit(appUrl);
  const send = async (tab: Page, text: string) => {
    await tab.getByLabel('Message').pressSequentially(text);
    await button(tab, 'Send').click();
  };
  let release = guide.holdModel();
  await send(page, 'Why?');
  await page.getByText('The Moon').waitFor();
  await page.reload();
  const { page: second } = await visit(page.url());
  for (const tab of [page, second]) await tab.getByText('The Moon').waitFor();
  release();
  const first = ['user: Why?', `assistant: ${TIDES}`];
  for (const tab of [page, second]) await shows(tab, 'p', ...first);

  release = guide.holdModel();
  await send(second, 'Again');
  await page.getByText('The Moon').nth(1).waitFor();
  await button(page, 'Stop').click();
  await second.locator('button:enabled', { hasText: 'Send' }).waitFor();
  release();
  const stopped = (await second.locator('p').last().textContent())!;
  expect(stopped).toMatch(/^assistant: The Moon/);
  expect(stopped).not.toContain(TIDES);
  await page.reload();
  await shows(page, 'p', ...first, 'user: Again', stopped);
  expect(terminal.output.endsWith(`Open ${appUrl}\n`)).toBe(true);

  await terminal.pressCtrlC();
  await guide.run(terminal);
  guide.start(terminal);
  await terminal.prints(`Open ${appUrl}`);
  await send(page, 'Really?');
  await shows(page, 'p', ...first, 'user: Again', stopped, 'user: Really?', `assistant: ${MODEL_ANSWER}`);
  expect(faults).toEqual([]);
  return guide;
});

follow('python-agent.md', async (name) => {
  const { guide, terminal } = await openGuide(name);
  await guide.run(terminal);
  await guide.run(terminal);
  await guide.sees(terminal);

  const { page } = await visit(shared.consoleLink);
  await page.getByRole('link', { name: 'tides_1' }).click();
  await page.getByText('tide_table').first().waitFor();
  await page.getByText('High water in Bergen is at 06:12.').first().waitFor();
  await page.close();

  const watcher = guide.openTerminal();
  guide.start(watcher);
  await guide.run(terminal);
  await watcher.succeeds();
  await guide.sees(watcher);

  await guide.run(terminal);
  await guide.run(terminal);
  await terminal.prints(`Run tides_3 answered: ${MODEL_ANSWER}`);
  expect(await shared.api.run('tides_3')).toMatchObject({ usage: { input_tokens: 12, output_tokens: 7 } });
  return guide;
});

follow('task-queue.md', async (name) => {
  const { guide, terminal: worker } = await openGuide(name);
  const terminal = guide.openTerminal();
  await guide.run(worker);
  guide.start(worker);
  await guide.run(terminal);
  await guide.sees(worker);
  expect(await shared.api.run('refund_1')).toMatchObject({ status: 'running', waiting: 'input' });

  await guide.run(terminal);
  expect(await worker.status()).toBe(137);
  await guide.run(terminal);
  guide.start(worker);
  await guide.sees(worker);
  await guide.run(terminal);
  await guide.sees(terminal);

  const events: { type: string; data: { text?: string } }[] = (
    await shared.api.get('/v1/runs/refund_1/events?limit=1000')
  ).body.data;
  const said = events.filter(({ type }) => type === 'text.delta').map(({ data }) => data.text);
  // The killed attempt's words were stored, so there was something to withdraw.
  expect(said.join('').match(/Your kettle/g)).toHaveLength(2);
  expect(events.filter(({ type }) => type === 'input.requested')).toHaveLength(1);
  return guide;
});

follow('webhooks.md', async (name) => {
  const { guide, terminal: receiver, appUrl } = await openGuide(name);
  await guide.run(receiver);
  await guide.run(receiver);
  const [endpoint] = await guide.sees(receiver);
  const attempts = async (succeeded: boolean) =>
    (await shared.api.get(`/v1/webhooks/${endpoint}/attempts?succeeded=${succeeded}`)).body.data;
  guide.start(receiver);
  await guide.sees(receiver);

  const agent = guide.openTerminal();
  await guide.run(agent);
  const [delivered] = await guide.sees(receiver);
  agent.type('RUNFEED_API_KEY=wrong node --env-file=.env agent.mjs');
  await agent.prints('RunfeedError: The API key or token is not valid.');
  expect(await agent.status()).toBe(1);
  const headers = { 'content-type': 'application/json', connection: 'close' };
  expect((await fetch(`${appUrl}/hook`, { method: 'POST', headers, body: '{}' })).status).toBe(401);

  await shared.api.post(`/v1/webhooks/${endpoint}/replay`, { run_id: delivered });
  await until(async () => (await attempts(true)).length === 2, 'the repeat');
  expect(receiver.output.match(/run\.completed/g)).toHaveLength(1);

  await receiver.pressCtrlC();
  await guide.run(agent);
  // After two failures the next attempt is minutes away, so only the console's buttons can bring it.
  const missed = await until(async () => (await attempts(false))[1], 'a second failure');
  guide.start(receiver);
  await receiver.prints(`Listening on ${appUrl}/hook`);
  const { page } = await visit(shared.consoleLink);
  await page.getByRole('link', { name: 'Webhooks' }).click();
  await page.getByRole('link', { name: `${new URL(appUrl).host}/hook` }).click();
  await button(page, 'Pause').click();
  await button(page, 'Resume').click();
  expect(await guide.sees(receiver)).toEqual([missed.run_id]);

  await guide.run(agent);
  await guide.run(agent);
  await receiver.prints(`… run.completed ${MODEL_ANSWER}`);
  return guide;
});

follow('use-stream.md', async (name) => {
  const { guide, terminal, appUrl } = await openGuide(name);
  await guide.run(terminal);
  guide.start(terminal);
  await guide.sees(terminal);

  const { page, faults } = await visit(appUrl);
  const send = async (text: string) => {
    await page.locator('button:enabled', { hasText: 'Send' }).waitFor();
    await page.getByLabel('Message').fill(text);
    await button(page, 'Send').click();
  };
  await send('When?');
  await shows(page, '[role=alert]', 'Which port?');
  await page.reload();
  await shows(page, '[role=alert]', 'Which port?');
  await send('Oban');
  await page.getByText('ai: High').waitFor();
  await page.reload();
  const first = ['human: When?', 'ai: High water in Oban is at noon.'];
  await shows(page, 'p', ...first);
  await send('Again');
  await shows(page, 'p', ...first, 'human: Again');
  expect(terminal.output.endsWith(`Open ${appUrl}\n`)).toBe(true);
  expect(faults).toEqual([]);
  return guide;
});
