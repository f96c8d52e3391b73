import { NameResolver } from './name-resolver.js';

function stubbed() {
  const askedOfSystem: string[] = [];
  const resolver = new NameResolver({
    hostsFile: async () => '# 10.0.0.9 listed.test\n10.0.0.1 other Listed.test # fast.test\n::1\tlisted.test\n',
    dns: async (name, family) => {
      if (name.startsWith('slow')) return new Promise(() => {});
      if (name === 'fast.test' && family === 4) return ['192.0.2.1'];
      throw Object.assign(new Error(name), { code: name === 'broken.test' ? 'ETIMEOUT' : 'ENOTFOUND' });
    },
    system: async (name) => (askedOfSystem.push(name), [{ address: '10.0.0.2', family: 4 }]),
  });
  const addresses = async (name: string) => (await resolver.resolve(name)).map(({ address }) => address);
  return { addresses, askedOfSystem };
}

test('names from the hosts file, DNS and the system resolve while others hang', async () => {
  const { addresses, askedOfSystem } = stubbed();
  for (let n = 0; n < 20; n++) void addresses(`slow${n}.test`);
  expect(await addresses('listed.test')).toEqual(['10.0.0.1', '::1']);
  expect(await addresses('fast.test')).toEqual(['192.0.2.1']);
  expect(await Promise.all([addresses('short'), addresses('short')])).toEqual([['10.0.0.2'], ['10.0.0.2']]);
  expect(askedOfSystem).toEqual(['short']);
});

test('a name whose servers time out never takes a thread', async () => {
  const { addresses, askedOfSystem } = stubbed();
  await expect(addresses('broken.test')).rejects.toMatchObject({ code: 'ETIMEOUT' });
  expect(askedOfSystem).toEqual([]);
});
