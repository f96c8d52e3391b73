import { routesForCommand, routesOf } from './routes.js';

const basesOf = (routes) => Object.fromEntries(routes.map(({ variable, base }) => [variable, base.href]));

test.each([
  ['0.0.0.0', 'http://127.0.0.1:11434/'],
  ['http://0.0.0.0:8080', 'http://127.0.0.1:8080/'],
  [':11435', 'http://127.0.0.1:11435/'],
  ['box:8080', 'http://box:8080/'],
  ['"box"', 'http://box:11434/'],
  ['::1', 'http://[::1]:11434/'],
  ['[::]:8080', 'http://[::1]:8080/'],
  ['https://box/ollama', 'https://box/ollama'],
])('OLLAMA_HOST=%s is %s', (OLLAMA_HOST, base) => {
  expect(basesOf(routesOf({ OLLAMA_HOST })).OLLAMA_HOST).toBe(base);
});

test('a variable that is no URL is left alone, and its aliases do not go to the vendor in its place', () => {
  const bases = basesOf(routesForCommand({ ANTHROPIC_BASE_URL: 'box:8080', ANTHROPIC_API_URL: 'http://box' }));
  expect(Object.keys(bases).filter((name) => name.startsWith('ANTHROPIC'))).toEqual(['ANTHROPIC_API_URL']);
  expect(bases.OPENAI_BASE_URL).toBe('https://api.openai.com/v1');
});

test.each([
  [{ OPENAI_API_BASE: 'http://box/v1' }, /^OPENAI/, { OPENAI_API_BASE: 'http://box/v1' }],
  [{ OPENAI_BASE_URL: 'http://box/v1' }, /^OPENAI/, { OPENAI_BASE_URL: 'http://box/v1' }],
  [
    { OLLAMA_HOST: '0.0.0.0' },
    /^OLLAMA/,
    { OLLAMA_HOST: 'http://127.0.0.1:11434/', OLLAMA_API_BASE: 'http://127.0.0.1:11434/' },
  ],
])('with %j no variable leads where it did not before', (env, family, expected) => {
  expect(basesOf(routesForCommand(env).filter(({ variable }) => family.test(variable)))).toEqual(expected);
});

test("an Azure client is not sent to OpenAI's own servers", () => {
  const env = { AZURE_OPENAI_ENDPOINT: 'https://box' };
  expect(basesOf(routesForCommand(env))).not.toHaveProperty('OPENAI_BASE_URL');
  expect(basesOf(routesForCommand({ ...env, OPENAI_BASE_URL: 'http://box/v1' })).OPENAI_BASE_URL).toBe('http://box/v1');
});
