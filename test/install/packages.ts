/** These are the helpers and the users' programs with which install.slow.ts tries the small packages. */
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './support.js';

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'));

export function tarballOf(clone: string, name: string) {
  return join(clone, 'release', `${name}-${readJson(clone, 'package.json').version}.tgz`);
}

export async function installAlone(tarball: string, cwd: string) {
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  await run(`npm install --prefer-offline --no-audit ${tarball}`, { cwd });
}

export function measureInstall(cwd: string) {
  const modules = join(cwd, 'node_modules');
  const files = readdirSync(modules, { recursive: true, encoding: 'utf8' });
  return {
    packages: Object.keys(readJson(cwd, 'package-lock.json').packages).filter(Boolean),
    bytes: files.reduce((sum, file) => sum + statSync(join(modules, file)).size, 0),
  };
}

/** With the types missing, the lines that expect an error would have none. */
export const TYPED_USE = {
  emitter: `
import { connect } from '@runfeed/emitter';
void connect().then((feed) => feed.run({}, async (run) => {
  run.text('Hello');
  // @ts-expect-error
  run.text(1);
}));
`,
  client: `
import { createClient } from '@runfeed/client';
import { useChatFeed, useRun } from '@runfeed/client/react';
const { text } = createClient().store('run').getSnapshot();
// @ts-expect-error
text.toFixed();
useChatFeed(createClient(), 'chat').messages.map((message) => message.text.trim());
// @ts-expect-error
useRun(createClient(), 'run').text.toFixed();
`,
};

/** Prints the names of the exports that are the same value by import and by require. */
export const ONE_COPY = `
const required = require(process.argv[2]);
import(process.argv[2]).then((imported) => {
  console.log(Object.keys(imported).filter((name) => imported[name] && imported[name] === required[name]).join());
});
`;

export const HOOKS = `
import { createClient } from '@runfeed/client';
import { useChatFeed, useRun } from '@runfeed/client/react';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
const client = createClient();
console.log(renderToString(createElement(() => useRun(client, 'run').status + useChatFeed(client, 'chat').loaded)));
`;

export const SMALL_AGENT = `
import { connect, currentRun } from '@runfeed/emitter';
const [url, apiKey, id] = process.argv.slice(2);
const feed = await connect({ url, apiKey });
await feed.run({ id }, async () => void currentRun().text('Hello'));
await feed.close();
`;

export const READER = `
const { createClient } = require('@runfeed/client');
const [url, apiKey, id] = process.argv.slice(2);
(async () => {
  for await (const { type } of createClient({ url, apiKey }).events(id)) console.log(type);
})();
`;
