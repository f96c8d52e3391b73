// What `runfeed exec` adds to the time from a vendor's write of a token until the command has it.
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, ROOT, TestProcess } from '../../test/support/processes.js';
import { percentile, type Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const TOKEN_MS = 10;
const READER = ['--import', 'tsx', join(ROOT, 'bench/load/token-reader.ts')];

/** Each token's text is the time of its write, on a clock that all processes share. */
async function writeTokens(response: ServerResponse, tokens: number): Promise<void> {
  const send = (type: string, fields: object = {}): boolean =>
    response.write(`event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`);
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  send('message_start', { message: { id: 'msg_1', role: 'assistant', model: 'any', content: [] } });
  send('content_block_start', { index: 0, content_block: { type: 'text', text: '' } });
  for (let sent = 0; sent < tokens; sent++) {
    await sleep(TOKEN_MS);
    send('content_block_delta', { index: 0, delta: { type: 'text_delta', text: `${process.hrtime.bigint()} ` } });
  }
  send('content_block_stop', { index: 0 });
  send('message_delta', { delta: { stop_reason: 'end_turn' } });
  send('message_stop');
  response.end();
}

async function readTokens(scope: Scope, seconds: number, proxied: boolean): Promise<Measurements> {
  const tokens = Math.round((seconds * 1000) / TOKEN_MS);
  const vendor = createServer((_, response) => void writeTokens(response, tokens));
  await once(vendor.listen(0, '127.0.0.1'), 'listening');
  scope.defer(() => vendor.close());
  const url = `http://127.0.0.1:${(vendor.address() as AddressInfo).port}`;
  const runfeed = proxied ? await startRunfeed(scope) : undefined;
  const env = {
    ...{ ANTHROPIC_BASE_URL: url, OPENAI_BASE_URL: url, GOOGLE_GEMINI_BASE_URL: url, OLLAMA_HOST: url },
    ...{ RUNFEED_URL: runfeed?.url, RUNFEED_API_KEY: runfeed?.apiKey, NO_PROXY: '127.0.0.1', no_proxy: '127.0.0.1' },
  };
  const args = proxied ? [CLI, 'exec', '--run', 'measured', '--', process.execPath, ...READER] : READER;
  const { code, stdout, stderr } = await scope.own(new TestProcess(process.execPath, args, { cwd: ROOT, env })).exited;
  if (code !== 0) throw new Error(stderr);
  const delays = JSON.parse(stdout) as number[];
  if (delays.length !== tokens) throw new Error('The command lacks tokens.');
  if (runfeed && (await runfeed.api.run('measured')).text.trim().split(' ').length !== tokens)
    throw new Error('The run lacks tokens.');
  return { 'p50 ms': percentile(delays, 0.5), 'p99 ms': percentile(delays, 0.99) };
}

export const EXEC: Suite = {
  title: "A token's way from the vendor to a command, with and without `runfeed exec`",
  subjects: {
    direct: (scope, seconds) => readTokens(scope, seconds, false),
    exec: (scope, seconds) => readTokens(scope, seconds, true),
  },
  targets: [
    {
      what: 'Added to a token at the median, in ms',
      value: (of) => of('exec', 'p50 ms') - of('direct', 'p50 ms'),
      atMost: 2,
    },
  ],
};
