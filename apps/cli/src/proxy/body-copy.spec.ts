import { BodyCopy } from './body-copy.js';

const MEBIBYTE = Buffer.alloc(2 ** 20, 'x');

function copyOf(mebibytes: number) {
  const copy = new BodyCopy();
  for (let left = mebibytes; left > 0; left--) copy.add(MEBIBYTE);
  copy.end();
  return copy;
}

test('copies that nobody reads share one limit, and give their room back', async () => {
  const [first, second] = [copyOf(40), copyOf(40)];
  await expect(second.text()).rejects.toThrow('the buffer is full');
  expect(await first.text()).toHaveLength(40 * 2 ** 20);
  expect(await copyOf(40).text()).toHaveLength(40 * 2 ** 20);
});
