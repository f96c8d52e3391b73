import { jest } from '@jest/globals';
import { apps, Page, setUpApps, stack } from './support.js';

setUpApps();

const open = (at: number, threadId: string) => new Page(`${apps[at].url}/runfeed`, threadId);

test('an answer goes on while Runfeed is down, and is stored once it is back', async () => {
  jest.spyOn(console, 'error').mockImplementation(() => undefined);
  const page = open(0, 'outage');
  const answered = page.say('hold');
  await page.sees('Half');
  await stack.sse.process.stop();
  await apps[0].release();
  await page.sees('Half and whole');
  await stack.sse.restart();
  await answered;
  expect(page.errors).toEqual([]);
  expect((await open(1, 'outage').connect()).shown).toEqual(page.shown);
});

test('a thread of hundreds of runs is whole in a process that has not seen it', async () => {
  const page = open(0, 'long');
  for (let turn = 0; turn < 200; turn++) await page.say(`Turn ${turn}`);
  const reloaded = await open(1, 'long').connect();
  expect(reloaded.shown).toEqual(page.shown);
  expect((await reloaded.say('more')).shown.messages.at(-1).content).toBe('Got 401');
}, 300_000);
