// This module is the HTTP server of `runfeed listen`, which verifies each webhook's signature.
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { Webhook } from 'standardwebhooks';
import { LIMITS, messageOf, neutralise, parseJson } from '#libs/events';
import { CommandError } from '../failure.js';

interface Answer {
  status: number;
  refusal?: string;
}

/** Answers 204 only once `onEvents` has taken a verified body, a batch or one event, and says why it refuses others. */
export function createReceiver(secret: string, onEvents: (events: unknown[]) => Promise<void>): Server {
  const webhook = verifierOf(secret);

  async function receive(request: IncomingMessage): Promise<Answer> {
    const body = await readBody(request);
    if (!body) return { status: 413, refusal: 'The body is too large' };
    try {
      webhook.verify(body, request.headers as Record<string, string>, { jsonParse: false });
    } catch (error) {
      return { status: 401, refusal: messageOf(error) };
    }
    await onEvents([parseJson(body.toString(), Infinity)].flat());
    return { status: 204 };
  }

  return createServer((request, response) => {
    void receive(request)
      .catch((error: unknown): Answer => ({ status: 400, refusal: messageOf(error) }))
      .then(({ status, refusal }) => {
        if (refusal) console.error(neutralise(`Refused ${request.method} ${request.url} with ${status}: ${refusal}`));
        response.writeHead(status).end(refusal);
      });
  });
}

function verifierOf(secret: string): Webhook {
  try {
    if (secret.startsWith('whsec_')) return new Webhook(secret);
  } catch {
    // Its complaint about base64 would not say which value is meant.
  }
  throw new CommandError('The secret must be "whsec_" followed by base64, as `runfeed webhooks add` printed it.');
}

/** A body that is too large is read to its end but not kept, so that its sender gets the answer. */
async function readBody(request: IncomingMessage): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= LIMITS.requestBytes) chunks.push(chunk);
  }
  return size <= LIMITS.requestBytes ? Buffer.concat(chunks) : undefined;
}
