// This module implements `runfeed listen`, which receives webhooks on this machine and prints them.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Api } from '#libs/api';
import { hasCode, isObject, messageOf, neutralise, stringifyJson } from '#libs/events';
import { connectionOptions, type ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { Lifecycle } from '../stack/lifecycle.js';
import { wholeFlag } from './flags.js';
import { summarise } from './transcript.js';
import { createEndpoint, deleteEndpoint } from './webhook-api.js';
import { deliveryFields, type DeliveryFlags } from './webhook-flags.js';
import { createReceiver } from './webhook-receiver.js';
import { withApi } from './with-api.js';

const DEFAULT_PORT = 4290;
const THIS_MACHINE = /^(localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])$/;

export interface ListenFlags extends ConnectionFlags, DeliveryFlags {
  secret?: string;
  port?: string;
  json?: boolean;
}

export async function listen(flags: ListenFlags): Promise<void> {
  const port = flags.port === undefined ? undefined : wholeFlag('--port', flags.port, 0, 65_535);
  if (flags.format === 'otlp')
    throw new CommandError('listen prints events, not traces. Use `runfeed webhooks add <url> --format otlp`.');
  const fields = deliveryFields(flags);
  const render = flags.json ? stringifyJson : describe;
  const given = flags.secret ?? (process.env.RUNFEED_WEBHOOK_SECRET?.trim() || undefined);

  if (given !== undefined) {
    if (Object.values(fields).some((value) => value !== undefined)) {
      throw new CommandError(
        'With --secret or RUNFEED_WEBHOOK_SECRET, filters, format and batches are set by `runfeed webhooks add`.',
      );
    }
    return Lifecycle.run(async (lifecycle) => {
      console.error(`Listening on ${await serve(lifecycle, given, port ?? DEFAULT_PORT, render)}. Ctrl-C stops.`);
    });
  }

  checkServerIsHere(connectionOptions(flags).url);
  // Made here, since a delivery can arrive before the answer to the registration does.
  const secret = `whsec_${randomBytes(32).toString('base64')}`;
  return withApi(flags, (api) =>
    Lifecycle.run(async (lifecycle) => {
      const url = await serve(lifecycle, secret, port ?? 0, render);
      const id = String((await createEndpoint(api, { ...fields, url, secret, description: 'runfeed listen' })).id);
      lifecycle.defer(`the endpoint ${id}`, () => unregister(api, id));
      console.error(`Listening on ${url} as ${id}. Ctrl-C stops and removes it.`);
    }),
  );
}

/** Gives the receiver's URL. */
async function serve(
  lifecycle: Lifecycle,
  secret: string,
  port: number,
  render: (event: unknown) => string,
): Promise<string> {
  // A reader that leaves, as `head` does, is a reason to stop in order: the endpoint is still to be removed.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => lifecycle.fail(error.code === 'EPIPE' ? undefined : error));
  }
  const server = createReceiver(secret, (events) => print(events.map((event) => `${render(event)}\n`).join('')));
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'EADDRINUSE' ? new CommandError(`Port ${port} is in use; choose another with --port.`) : error;
  });
  lifecycle.defer('the receiver', () => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())));
}

function checkServerIsHere(url: string): void {
  if (!URL.canParse(url)) return;
  const { hostname } = new URL(url);
  if (!hostname || THIS_MACHINE.test(hostname)) return;
  throw new CommandError(
    `The server at ${hostname} cannot reach this machine's loopback. Add a tunnel's URL with \`runfeed webhooks add\`, and listen with its --secret.`,
  );
}

async function unregister(api: Api, id: string): Promise<void> {
  await deleteEndpoint(api, id).catch((error: unknown) => {
    if (hasCode(error, 'not_found')) return;
    throw new CommandError(`${messageOf(error)} The endpoint is left; remove it with: runfeed webhooks remove ${id}`);
  });
}

/** One line an event, since runs interleave. A body that is no envelope is shown as JSON. */
function describe(event: unknown): string {
  if (!isObject(event) || typeof event.timestamp !== 'string') return summarise(event).trimStart();
  const { timestamp, run_id, sequence, type, data } = event;
  const heading = `${timestamp.slice(11, 19)} ${String(run_id)} ${String(sequence).padStart(4)} ${String(type)}`;
  return neutralise(heading) + summarise(data);
}
