import { INSTALL_TIMEOUT_MS } from '../install/support.js';
import { ROOT } from '../support/processes.js';
import { freePort, until } from '../support/servers.js';
import { Guide } from './guide.js';

let guide: Guide;
let stopRunfeed: (() => Promise<void>) | undefined;
afterAll(async () => {
  await stopRunfeed?.();
  await guide.close();
});

// This guide starts a Runfeed of its own, and needs no browser or model.
test(
  'many-customers.md',
  async () => {
    const ownValues = { 3000: String(await freePort()), 4300: String(await freePort()), '/path/to/runfeed': ROOT };
    const env = { no_proxy: '127.0.0.1', npm_config_prefer_offline: 'true', npm_config_audit: 'false' };
    guide = new Guide('many-customers.md', ownValues, env);
    const [provider, server, terminal] = [guide.openTerminal(), guide.openTerminal(), guide.openTerminal()];
    guide.start(provider);
    await guide.sees(provider);
    guide.start(server);
    stopRunfeed = () => server.pressCtrlC();
    await until(() => /Console +http/.test(server.output), 'Runfeed to start', 60_000);

    await guide.run(terminal);
    await guide.run(terminal);
    await guide.run(terminal);
    const [card] = await guide.sees(terminal);
    expect(card).not.toContain('4242');
    await guide.run(terminal);
    await guide.sees(terminal);
    expect(guide.rest).toEqual([]);
  },
  INSTALL_TIMEOUT_MS,
);
