/** Reads the body with which a front end's client asks for a stream. */
import type { IncomingMessage } from 'node:http';
import { isObject, quote, type JsonObject } from '#libs/events';
import { readJson } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';

/** `HttpAgent` sends the whole conversation, attachments included. */
const CONVERSATION_LIMIT = 16 * 1024 * 1024;

export async function readRunAgentInput(request: IncomingMessage): Promise<JsonObject> {
  const body = (await readJson(request, CONVERSATION_LIMIT)) ?? {};
  if (!isObject(body)) throw invalidRequest(`The body must be a JSON object; got ${quote(body)}.`);
  if (body.type !== undefined) throw invalidRequest('This route only reads. Publish events to /events.');
  return body;
}
