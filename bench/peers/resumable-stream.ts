// resumable-stream is a library, so this gives it the least HTTP face that the load needs.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createResumableStreamContext } from 'resumable-stream';

const context = createResumableStreamContext({ waitUntil: null });
const producers = new Map<string, ReadableStreamDefaultController<string>>();

async function create(id: string, response: ServerResponse): Promise<void> {
  const source = new ReadableStream<string>({ start: (controller) => void producers.set(id, controller) });
  // The producer's own copy is not needed: viewers come in through Redis, as after a reload.
  await (await context.createNewResumableStream(id, () => source))?.cancel();
  response.end();
}

function publish(id: string, request: IncomingMessage, response: ServerResponse): void {
  let body = '';
  request.setEncoding('utf8').on('data', (text: string) => (body += text));
  request.on('end', () => {
    const frames = [JSON.parse(body) as unknown].flat().map((event) => `data: ${JSON.stringify(event)}\n\n`);
    producers.get(id)!.enqueue(frames.join(''));
    response.end();
  });
}

async function watch(id: string, response: ServerResponse): Promise<void> {
  const stream = await context.resumeExistingStream(id);
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  for await (const frames of stream!) response.write(frames);
}

// Without the timeout of 0, a publisher's socket is closed if it idles while other runs are being opened.
createServer({ keepAliveTimeout: 0 }, (request, response) => {
  const id = request.url!;
  if (request.method === 'PUT') void create(id, response);
  else if (request.method === 'POST') publish(id, request, response);
  else watch(id, response).catch(() => response.destroy());
}).listen(Number(process.env.PORT), '127.0.0.1', () => console.log('listening'));
