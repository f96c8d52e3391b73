// This module sends the NATS requests that have many replies. Those with one reply go through requests.ts.
import type { Msg } from 'nats';
import type { Broker } from './broker.js';
import { MissingPermission, TooManySubscriptions } from './refusals.js';
import { NO_RESPONDERS, NoResponders } from './requests.js';

/** The status that only says that the request is still open. */
const HEARTBEAT = 100;
/** Milliseconds that each try of a request may go unanswered. */
const SILENCES = { alone: [4_000], clustered: [...Array<number>(8).fill(500), 4_000] };

class NoAnswer extends Error {
  constructor() {
    super('no answer');
  }
}

/** For a request that any replica may take. A cluster picks one by chance, even a paused one, so it is asked again soon. */
export async function askAnyReplica(broker: Broker, path: string, request: object, most?: number): Promise<Msg[]> {
  for (const silence of broker.clustered ? SILENCES.clustered : SILENCES.alone) {
    try {
      return await collectReplies(broker, path, request, { silence, most });
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
    }
  }
  throw new NoAnswer();
}

/**
 * Sends a request that JetStream answers with many messages and then a status, and collects the messages.
 * Fails if nothing comes for `silence` milliseconds or the connection drops.
 */
export function collectReplies(
  broker: Broker,
  path: string,
  request: object,
  { silence, most = Infinity }: { silence: number; most?: number },
): Promise<Msg[]> {
  if (!broker.connected) return Promise.reject(new Error('not connected'));
  return new Promise((resolve, reject) => {
    const messages: Msg[] = [];
    const finish = (error?: Error): void => {
      clearTimeout(timer);
      connectivity.unsubscribe();
      refusals.unsubscribe();
      if (!broker.closed) subscription.unsubscribe();
      if (error && messages.length === 0) reject(error);
      else resolve(messages);
    };
    const timer = setTimeout(() => finish(new NoAnswer()), silence);
    const connectivity = broker.connectivity.subscribe(() => finish(new Error('the connection dropped')));
    const inbox = broker.names.newInbox();
    const subject = broker.names.api(path);
    const refusals = broker.refusals.subscribe((refusal) => {
      const isDenied = refusal instanceof MissingPermission && [subject, inbox].includes(refusal.subject);
      // The server does not say which subscription was one too many.
      if (isDenied || (refusal instanceof TooManySubscriptions && messages.length === 0)) finish(refusal);
    });
    const subscription = broker.subscribe(inbox, (message) => {
      // Only an empty message can be a status, and headers are slow to parse.
      const status = message.data.length > 0 ? 0 : (message.headers?.code ?? 0);
      if (status === NO_RESPONDERS) return finish(new NoResponders());
      if (status !== 0 && status !== HEARTBEAT) return finish();
      timer.refresh();
      if (status === 0 && messages.push(message) >= most) finish();
    });
    broker.notify(subject, JSON.stringify(request), inbox);
  });
}
