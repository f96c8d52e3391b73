/** Writes JSON and problem responses. */
import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { RunfeedError, stringifyJson, type JsonObject } from '#libs/events';

/** How long a refused request may go on sending. Closing at once could reset the connection before the answer is read. */
const DRAIN_TIME = 5_000;

/** How many problems this process has answered with, by code. */
export const rejections: Record<string, number> = {};

/** `json` is text already, so that stored events go out untouched. */
export function sendJson(
  response: ServerResponse,
  status: number,
  json: string | Buffer,
  type = 'application/json',
): void {
  response.writeHead(status, { 'content-type': type, 'content-length': Buffer.byteLength(json) });
  response.end(json);
}

/** Answers 200. Pieces are made only as fast as the reader takes them, and a fault after the first cuts the answer off. */
export async function sendJsonPieces(response: ServerResponse, json: string | AsyncIterable<string>): Promise<void> {
  if (typeof json === 'string') return sendJson(response, 200, json);
  response.statusCode = 200;
  response.setHeader('content-type', 'application/json');
  try {
    await pipeline(json, asBytes, response, { end: false });
    response.end();
  } catch (error) {
    // A reader that left is no fault.
    if (!response.destroyed) throw error;
  }
}

/** A response would go over a text several times, to measure it and to encode it. */
async function* asBytes(pieces: AsyncIterable<string>): AsyncGenerator<Buffer> {
  for await (const piece of pieces) yield Buffer.from(piece);
}

/** An RFC 9457 problem document. */
export function problemOf(error: RunfeedError): JsonObject {
  const { status, code, message, details } = error;
  return { type: 'about:blank', title: STATUS_CODES[status], status, code, detail: message, ...details };
}

export function countRejection({ code }: RunfeedError): void {
  rejections[code] = (rejections[code] ?? 0) + 1;
}

export function sendProblem(request: IncomingMessage, response: ServerResponse, error: RunfeedError): void {
  countRejection(error);
  if (response.headersSent) return void response.destroy();
  if (error.status === 401) response.setHeader('www-authenticate', 'Bearer');
  if (error.temporary) response.setHeader('retry-after', String(error.details.retry_after ?? 1));
  sendJson(response, error.status, stringifyJson(problemOf(error)), 'application/problem+json');
  if (request.complete) return;
  const { socket } = request;
  const deadline = setTimeout(() => request.complete || socket.destroy(), DRAIN_TIME).unref();
  request.once('end', () => clearTimeout(deadline)).resume();
}

export function invalidRequest(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
