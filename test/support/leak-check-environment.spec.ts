import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, TestProcess } from './processes.js';
import { removeDirectory, temporaryDirectory } from './servers.js';

const SPECS = {
  leaky: `setInterval(() => {}, 1000); require('node:net').createServer().listen(0, '127.0.0.1');`,
  tidy: `clearInterval(setInterval(() => {}, 1000));`,
};

test('a file that leaves a timer and a server open fails by name, and a tidy one passes', async () => {
  const rootDir = temporaryDirectory();
  try {
    for (const [name, body] of Object.entries(SPECS)) {
      writeFileSync(join(rootDir, `${name}.test.js`), `test('${name}', () => { ${body} });`);
    }
    const testEnvironment = join(ROOT, 'test/support/leak-check-environment.js');
    const config = JSON.stringify({ rootDir, testEnvironment, transform: {}, cache: false });
    const args = [join(ROOT, 'node_modules/jest/bin/jest.js'), '--runInBand', '--config', config];
    const jest = new TestProcess(process.execPath, args, { cwd: rootDir });
    await jest.waitForOutput(/Test Suites: .*\n/).finally(() => jest.stop());
    expect(jest.output).toMatch(/FAIL.*leaky\.test\.js[^]*left open: TCPServerWrap, Timeout\./);
    expect(jest.output).toContain('Test Suites: 1 failed, 1 passed');
  } finally {
    await removeDirectory(rootDir);
  }
});
