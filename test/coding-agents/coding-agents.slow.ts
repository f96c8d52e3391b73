// Runs agents.isolated.ts in a Jest of its own, inside a network namespace that has only loopback, so that
// neither agent can reach a vendor. Runfeed and its servers start inside it too.
import { ensureInstalled } from '../../scripts/checkout.js';
import { ROOT, TestProcess } from '../support/processes.js';

ensureInstalled('test/coding-agents', { dev: true });

const [uid, gid] = [process.getuid!(), process.getgid!()];
// Only root may bring an interface up, and Postgres refuses root, so another user becomes root and then itself again.
const [asRoot, asUser] = uid === 0 ? [[], ''] : [['-r'], `unshare --map-user=${uid} --map-group=${gid}`];
const JEST = `npm run --silent jest -- --runInBand --testMatch '**/agents.isolated.ts'`;

test('Claude Code and Codex work through the proxy, and are recorded', async () => {
  const script = `PATH=$PATH:/usr/sbin ip link set lo up && exec ${asUser} ${JEST}`;
  const jest = new TestProcess('unshare', [...asRoot, '-n', 'sh', '-c', script], { cwd: ROOT });
  const { code } = await jest.exited;
  if (code !== 0) throw new Error(jest.output);
  expect(jest.output).toMatch(/Tests:.*3 passed/);
}, 600_000);
