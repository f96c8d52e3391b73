// This script compares the CPU that the emitter's two HTTP clients spend on a request. Build first.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { FetchApi } from '../dist/libs/api/src/fetch-api.js';
import { Api } from '../dist/libs/api/src/node-api.js';

const REQUESTS = 2000;
const ROUNDS = 3;
const request = { method: 'POST', path: '/', body: 'x'.repeat(300) };

async function microsecondsPerRequest(api) {
  const before = process.cpuUsage();
  for (let sent = 0; sent < REQUESTS; sent++) await api.json(request);
  const { user, system } = process.cpuUsage(before);
  return Math.round((user + system) / REQUESTS);
}

if (process.send) {
  // The server is a process of its own, so that its CPU is not counted.
  const server = createServer((incoming, response) => incoming.resume().on('end', () => response.end('{}')));
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.on('disconnect', () => process.exit());
} else {
  const server = fork(new URL(import.meta.url));
  const [port] = await once(server, 'message');
  const [http, web] = [Api, FetchApi].map((Client) => new Client(`http://127.0.0.1:${port}`));
  for (let round = 1; round <= ROUNDS; round++) {
    const [withHttp, withFetch] = [await microsecondsPerRequest(http), await microsecondsPerRequest(web)];
    console.log(`Round ${round}: node:http ${withHttp} µs, fetch ${withFetch} µs`);
  }
  server.disconnect();
}
