import { readFile } from 'node:fs/promises';
import { until } from '../support/servers.js';
import { API_KEY } from '../support/stack.js';
import { expectAccessible } from './accessibility.js';
import { button, textBegins } from './browser.js';
import { setUpConsole } from './console.js';

const tab = setUpConsole();
const sections = () => tab.page.getByRole('navigation').getByRole('link').allTextContents();
const link = (name) => tab.page.getByRole('link', { name, exact: true });
const field = (name) => tab.page.getByLabel(name, { exact: true });
const QUESTION = { type: 'input.requested', data: { request_id: 'q', kind: 'approval', prompt: 'Refund 40?' } };

async function call(tenant, method, path, body?, key = API_KEY) {
  const headers = { authorization: `Bearer ${key}`, 'runfeed-tenant': tenant, 'content-type': 'application/json' };
  const response = await fetch(tab.stack.url + path, { method, headers, body: JSON.stringify(body) });
  return { status: response.status, body: await response.json().catch(() => undefined) };
}

async function startRun(tenant, id) {
  await call(tenant, 'POST', '/v1/runs', { run_id: id, labels: { chat: id } });
  await call(tenant, 'POST', `/v1/runs/${id}/events`, [
    { type: 'text.delta', data: { text: `For ${tenant}` } },
    QUESTION,
  ]);
}

async function signIn(tenant, role, name) {
  const { body } = await call(tenant, 'POST', '/v1/keys', { role, name });
  await tab.page.goto(`${tab.stack.url}/?tenant=other`);
  await field('API key').fill(body.key);
  await button(tab.page, 'Sign in').click();
}

test('a root key adds, edits and deletes a tenant, and sees no menu before there is one', async () => {
  const { page } = tab;
  await tab.open('tenants');
  await page.getByText('No tenants yet.').waitFor();
  expect(await field('Tenant').count()).toBe(0);

  await field('Id').fill('initech');
  await field('Running runs').fill('many');
  await field('Retention in days').fill('30');
  await field('Patterns to redact').fill('card-\\d+');
  await page.getByLabel('Redact well-known').check();
  await button(page, 'Add tenant').click();
  await page.getByRole('alert').getByText('running_runs').waitFor();
  await expectAccessible(page);
  await field('Running runs').fill('5');
  await button(page, 'Add tenant').click();

  await button(page, 'Edit').click();
  await field('Retention in days').fill('');
  await call('default', 'PUT', '/v1/tenants/initech', { name: 'Set meanwhile' });
  await page.getByText('30 days').waitFor();
  await button(page, 'Save').click();
  await page.getByText('30 days').waitFor({ state: 'detached' });
  expect((await call('default', 'GET', '/v1/tenants/initech')).body).toMatchObject({
    name: 'Set meanwhile',
    limits: { running_runs: 5 },
    retention: null,
    redact: ['secrets', 'card-\\d+'],
  });

  await button(page, 'Delete').click();
  await field("Type the tenant's id").fill('initec');
  await button(page, 'Delete everything').click();
  await page.getByText('To confirm, type initech.').waitFor();
  expect((await call('default', 'GET', '/v1/tenants/initech')).body.erasing).toBe(false);
  await field("Type the tenant's id").fill('initech');
  await button(page, 'Delete everything').click();
  await button(page, 'Add tenant').waitFor();
  const { status, body } = await call('default', 'GET', '/v1/tenants/initech');
  expect(status === 404 || body.erasing).toBe(true);
});

test('two tenants with the same ids share no text, draft or download', async () => {
  const { page } = tab;
  for (const tenant of ['acme', 'globex']) {
    await call('default', 'PUT', `/v1/tenants/${tenant}`, {});
    await startRun(tenant, 'same');
  }
  await tab.open('chats');
  for (const tenant of ['acme', 'globex']) {
    await field('Tenant').selectOption(tenant);
    await page.waitForURL(`${tab.stack.url}/?tenant=${tenant}#/*`);
    await page.evaluate(`location.hash = '#/chats/same'`);
    await page.getByText(`For ${tenant}`).waitFor();
    expect(await field('Message the agent').inputValue()).toBe('');
    await field('Message the agent').fill(`A draft for ${tenant}`);
    await page.evaluate(`location.hash = '#/runs/same'`);
    await textBegins(page, `For ${tenant}`);
    const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Download').click()]);
    expect(await readFile(await download.path(), 'utf8')).toContain(`For ${tenant}`);
  }
  await link('Publish or start a demo').click();
  await button(page, 'Start the demo').click();
  await page.locator('.message .text').first().waitFor();
  await call('default', 'PUT', '/v1/tenants/globex', { limits: { running_runs: 0 } });
  await until(async () => (await call('globex', 'POST', '/v1/demo', {})).status === 429);
});

test("a tenant's full key manages its keys, and is named as the actor", async () => {
  const { page } = tab;
  page.on('dialog', (dialog) => void dialog.accept());
  await startRun('acme', 'refund');
  await signIn('acme', 'full', 'Support <desk>');
  await link('Keys').click();
  expect(await sections()).toEqual(['Overview', 'Runs', 'Chats', 'Webhooks', 'Keys']);
  expect(page.url()).toBe(`${tab.stack.url}/#/keys`);

  await button(page, 'Create a key').click();
  await field('Name').fill('dashboard');
  await button(page, 'Create').click();
  const key = (await page.locator('.new-secret pre').textContent())!;
  expect((await call('acme', 'GET', '/v1/whoami', undefined, key)).body).toMatchObject({
    tenant: 'acme',
    role: 'read',
  });
  await button(page, 'Revoke dashboard').waitFor();
  await expectAccessible(page);
  await button(page, 'I have saved it').click();
  expect(await page.content()).not.toContain(key);
  await button(page, 'Revoke dashboard').click();
  await until(async () => (await call('acme', 'GET', '/v1/whoami', undefined, key)).status === 401);

  await page.goto(`${tab.stack.url}/#/chats/refund`);
  await button(page, 'Approve').click();
  await field('Message the agent').fill('Thanks');
  await button(page, 'Send').click();
  await page.getByRole('heading', { name: 'user · Support <desk>' }).waitFor();
  await page.goto(`${tab.stack.url}/#/runs/refund`);
  await button(page, 'Cancel run').click();
  await page.getByText('Cancelled by Support <desk>').waitFor();
  await page.locator('.closed-question', { hasText: 'Refund 40?' }).getByText('Approved by Support <desk>').waitFor();
  await page.getByRole('heading', { name: 'user · Support <desk>' }).waitFor();
});

test('a read key is offered nothing that it may not use', async () => {
  const { page } = tab;
  const refused: string[] = [];
  page.on('response', (response) => response.status() === 403 && refused.push(response.url()));
  const buttons = () => page.locator('main button').allTextContents();
  await startRun('acme', 'watched');
  await signIn('acme', 'read', 'viewer');
  await page.getByText('A run appears with its first event.').waitFor();
  expect(await sections()).toEqual(['Overview', 'Runs', 'Chats']);
  expect(await buttons()).toEqual([]);
  for (const route of ['runs/watched', 'chats/watched']) {
    await page.goto(`${tab.stack.url}/#/${route}`);
    await page.locator(`.${route.slice(0, route.indexOf('s/'))} .question`).waitFor();
    expect(
      (await buttons()).filter((name) => /Approve|Deny|Cancel|Send|Rate|Rename|Archive|Delete/.test(name)),
    ).toEqual([]);
  }
  await Promise.all([page.waitForResponse(/v1\/stats/), link('Overview').click()]);
  await page.goto(`${tab.stack.url}/#/keys`);
  await page.getByText('A run appears with its first event.').waitFor();
  expect(refused).toEqual([]);
});

test('a publish key is told why it cannot sign in', async () => {
  await signIn('acme', 'publish', 'worker');
  expect(await tab.page.getByRole('alert').textContent()).toContain('That key can only publish.');
});
