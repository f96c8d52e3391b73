import { button } from '../browser/browser.js';
import { follow, openGuide, setUpGuides, shared, shows, visit } from './follow.js';
import { MODEL_ANSWER } from './mock-anthropic.js';

setUpGuides();

follow('approval.md', async (name) => {
  const { guide, terminal, appUrl } = await openGuide(name);
  const toolsOf = async (runId: string) => (await shared.api.run(runId)).tools.map((tool) => tool.name);
  const waitingRun = async () => (await terminal.prints(`Waiting for approval at ${shared.url}/#/runs/…`))[0];
  await guide.run(terminal);

  const { page, faults } = await visit(shared.consoleLink);
  guide.start(terminal);
  const [approved] = await guide.sees(terminal);
  await page.goto(`${shared.url}/#/runs/${approved}`);
  await button(page, 'Approve').click();
  await guide.sees(terminal);
  await terminal.succeeds();
  expect(await toolsOf(approved)).toEqual(['send_email']);

  const server = guide.openTerminal();
  guide.start(server);
  await guide.sees(server);
  await page.goto(appUrl);
  guide.start(terminal);
  const denied = await waitingRun();
  await shows(page, 'li span', 'Send this email? Your order ships on Friday.');
  await page.reload();
  await button(page, 'Deny').click();
  await guide.sees(terminal);
  await terminal.succeeds();
  await shows(page, 'li');
  expect(await toolsOf(denied)).toEqual([]);

  await guide.run(terminal);
  guide.start(terminal);
  await shows(page, 'li span', `Send this email? ${MODEL_ANSWER}`);
  await button(page, 'Deny').dispatchEvent('click', { detail: 2 });
  await button(page, 'Approve').click();
  await terminal.prints(`Sent: ${MODEL_ANSWER}`);
  expect(faults).toEqual([]);
  return guide;
});
