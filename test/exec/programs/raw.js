// Makes the requests in its argument with node:http, which decodes nothing, and prints each response with a hash of its body.
// Before reading a response marked `wait`, it waits for its input to end.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

for (const { base, path, method = 'POST', body, wait } of JSON.parse(process.argv[2])) {
  const headers = { 'content-type': 'application/json', 'x-api-key': process.env.ANTHROPIC_API_KEY };
  const sent = request(process.env[base] + path, { method, headers }).end(JSON.stringify(body));
  const [response] = await once(sent, 'response');
  if (wait) await text(process.stdin);
  const hash = createHash('sha256');
  for await (const bytes of response) hash.update(bytes);
  const received = { ...response.headers, connection: undefined, 'keep-alive': undefined };
  console.log(
    response.statusCode,
    response.statusMessage,
    JSON.stringify(received, Object.keys(received).sort()),
    hash.digest('hex'),
  );
}
