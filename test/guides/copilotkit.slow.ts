import { join } from 'node:path';
import { ensureInstalled } from '../../scripts/checkout.js';
import { ROOT } from '../support/processes.js';
import { follow, openGuide, setUpGuides, shared } from './follow.js';

ensureInstalled('test/copilotkit', { dev: true });
setUpGuides();

follow('copilotkit.md', async (name) => {
  const { guide, terminal } = await openGuide(name);
  // The reader's project has CopilotKit already. Links spare a second install of it.
  const link = (name: string) => [name, `file:${join(ROOT, 'test/copilotkit/node_modules', name)}`];
  const dependencies = Object.fromEntries(['@copilotkit/runtime', '@ag-ui/client', 'rxjs'].map(link));
  terminal.type(`export npm_config_ignore_scripts=true; echo '${JSON.stringify({ dependencies })}' > package.json`);
  await terminal.succeeds();
  await guide.run(terminal);
  guide.start(terminal);
  await guide.sees(terminal);

  const page = guide.openTerminal();
  await guide.run(page);
  await terminal.pressCtrlC();
  terminal.type('node --env-file=.env server.mjs');
  await terminal.prints('Ready');
  await guide.run(page);
  await guide.sees(page);
  const { data } = (await shared.api.get('/v1/chats/t1/messages')).body;
  expect(data.map(({ text }) => text)).toEqual(['Hi', 'Hello!']);
  return guide;
});
