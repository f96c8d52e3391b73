// This module passes one request on to a vendor, and the vendor's answer back, both unchanged.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough, pipeline, type Duplex } from 'node:stream';
import { unescape } from 'node:querystring';
import type { Dispatcher } from 'undici';
import { messageOf } from '#libs/events';
import { warn } from './notes.js';
import type { Destination } from './routes.js';

export const RUN_HEADER = 'runfeed-run';
/** Set by an `exec` inside another, so that a call and its usage count once. */
export const RECORDED_HEADER = 'runfeed-recorded';
/** These describe one connection, and each side of the proxy has its own. */
const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-connection', 'te', 'trailer', 'transfer-encoding', 'upgrade'];
const NOT_FOR_VENDOR = new Set([...HOP_BY_HOP, 'host', 'expect', 'proxy-authorization', RUN_HEADER, RECORDED_HEADER]);
const NOT_FOR_COMMAND = new Set(HOP_BY_HOP);

type Header = [name: string, value: string];

/** Hears of a response as it passes. It can neither delay nor change it. */
export interface ResponseObserver {
  onHead(status: number, encoding: string | undefined): void;
  onData(chunk: Buffer): void;
  /** Called once, with the cause if the response was cut short. */
  onEnd(cause?: Error): void;
}

export class HungUpError extends Error {
  readonly code = 'caller_hung_up';
  override readonly message = 'The caller hung up before the answer was complete.';
}

export function forward(
  dispatcher: Dispatcher,
  destination: Destination,
  request: IncomingMessage,
  response: ServerResponse,
  observer?: ResponseObserver,
): void {
  const hasBody = 'transfer-encoding' in request.headers || Number(request.headers['content-length']) > 0;
  // undici destroys the body of a request that fails, and that must not close the command's connection.
  const body = hasBody ? request.pipe(new PassThrough()).on('error', () => undefined) : undefined;
  body?.once('close', () => request.unpipe(body).resume());
  let abort: ((cause: Error) => void) | undefined;
  let isOver = false;
  const end = (cause?: Error): void => {
    if (!isOver) observer?.onEnd(cause);
    isOver = true;
  };
  response.once('close', () => {
    if (isOver) return;
    end(new HungUpError());
    abort?.(new HungUpError());
  });
  response.sendDate = false;

  dispatcher.dispatch(
    { ...optionsFor(destination, request), body },
    {
      onConnect: (given) => (isOver ? given(new HungUpError()) : void (abort = given)),
      onHeaders(status, raw, resume, statusText) {
        if (status < 200) return true;
        const headers = pairsOf(raw).filter(([name]) => !NOT_FOR_COMMAND.has(name.toLowerCase()));
        response.writeHead(status, statusText, headers.flat());
        // An empty buffer sends the headers at once, and unlike `flushHeaders` keeps their bytes.
        response.on('drain', resume).write(Buffer.alloc(0));
        observer?.onHead(status, headers.find(([name]) => name.toLowerCase() === 'content-encoding')?.[1]);
        return true;
      },
      onData(chunk) {
        const hasRoom = response.write(chunk);
        observer?.onData(chunk);
        return hasRoom;
      },
      onComplete() {
        response.end();
        end();
      },
      onError(error) {
        if (isOver) return;
        if (!response.headersSent) warnUnreachable(destination, error);
        end(error);
        // The command gets what has come, and then the same broken connection.
        setImmediate(() => request.socket.destroySoon());
      },
    },
  );
}

/** For WebSockets. What is said over them is not recorded. */
export function forwardUpgrade(
  dispatcher: Dispatcher,
  destination: Destination,
  request: IncomingMessage,
  socket: Duplex,
): void {
  const writeHead = (status: string, headers: Header[]): boolean =>
    socket.write([`HTTP/1.1 ${status}`, ...headers.map((header) => header.join(': ')), '', ''].join('\r\n'), 'latin1');
  dispatcher.dispatch(
    { ...optionsFor(destination, request), upgrade: request.headers.upgrade },
    {
      onConnect: (abort) => void socket.once('close', () => abort()),
      onUpgrade(_status, raw, vendor) {
        warn('A WebSocket is passed on, but what is said over it is not recorded.');
        writeHead('101 Switching Protocols', pairsOf(raw ?? []));
        pipeline(socket, vendor, socket, () => vendor.destroy());
      },
      onHeaders(status, raw, resume, statusText) {
        if (status < 200) return true;
        const headers = pairsOf(raw).filter(([name]) => !NOT_FOR_COMMAND.has(name.toLowerCase()));
        socket.on('drain', resume);
        return writeHead(`${status} ${statusText}`, [...headers, ['Connection', 'close']]);
      },
      onData: (chunk) => socket.write(chunk),
      onComplete: () => void socket.end(),
      onError(error) {
        if (!socket.destroyed) warnUnreachable(destination, error);
        socket.destroy();
      },
    },
  );
}

function optionsFor({ base, path, isRecorded }: Destination, request: IncomingMessage): Dispatcher.DispatchOptions {
  const headers = new Map<string, string | string[]>();
  for (const [name, value] of pairsOf(request.rawHeaders)) {
    if (!NOT_FOR_VENDOR.has(name.toLowerCase()))
      headers.set(name, headers.has(name) ? [headers.get(name)!, value].flat() : value);
  }
  if ((base.username || base.password) && !request.headers.authorization)
    headers.set('Authorization', `Basic ${basicCredential(base)}`);
  if (isRecorded) headers.set(RECORDED_HEADER, '1');
  const limits = { headersTimeout: 0, bodyTimeout: 0 };
  return { origin: base.origin, path, method: request.method!, headers: Object.fromEntries(headers), ...limits };
}

export function basicCredential({ username, password }: URL): string {
  return Buffer.from(unescape(`${username}:${password}`)).toString('base64');
}

function pairsOf(raw: (Buffer | string)[]): Header[] {
  const texts = raw.map((item) => item.toString('latin1'));
  return texts.flatMap((name, index): Header[] => (index % 2 === 0 ? [[name, texts[index + 1]!]] : []));
}

function warnUnreachable({ base }: Destination, error: Error): void {
  warn(`${base.origin} did not answer: ${messageOf(error)}`);
}
