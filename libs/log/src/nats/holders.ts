// This module lets any instance ask the one that holds something in its memory. Nothing of it is stored.
import { headers, type Msg } from 'nats';
import type { Broker } from './broker.js';
import { NO_RESPONDERS, REQUEST_TIMEOUT } from './requests.js';

/** A text may be larger than a message, so it goes in parts. Each has the size of the whole in this header. */
const SIZE = 'Runfeed-Size';
const HEADER_ROOM = 128;

/** Questions and answers between instances, by the name of what is held. A name must be one token of a subject. */
export class Holders {
  constructor(private readonly broker: Broker) {}

  /** Takes the name over, and answers for it until the returned function is called. `onLost` hears of the next holder. */
  hold(name: string, answer: (question: string) => string, onLost: () => void): () => void {
    const { broker } = this;
    const subject = broker.names.holder(name);
    const address = broker.names.newInbox();
    const take = joining((question, asker) => this.send(asker, answer(question), address));
    broker.notify(subject);
    const subscription = broker.subscribe(subject, (message) => (message.reply ? take(message) : onLost()));
    return () => {
      if (!broker.closed) subscription.unsubscribe();
    };
  }

  /** Gives nothing if the name has no holder, or that does not answer in time. */
  ask(name: string, question: string): Promise<string | undefined> {
    const { broker } = this;
    if (!broker.connected) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const finish = (answer?: string): void => {
        clearTimeout(timer);
        if (!broker.closed) subscription.unsubscribe();
        resolve(answer);
      };
      const inbox = broker.names.newInbox();
      const take = joining(finish);
      const subscription = broker.subscribe(inbox, (message) =>
        message.headers?.code === NO_RESPONDERS ? finish() : take(message),
      );
      const timer = setTimeout(finish, REQUEST_TIMEOUT).unref();
      this.send(broker.names.holder(name), question, inbox);
    });
  }

  private send(subject: string, text: string, sender: string): void {
    const bytes = Buffer.from(text);
    const header = headers();
    header.set(SIZE, String(bytes.length));
    const step = this.broker.maxPayload - HEADER_ROOM;
    for (let at = 0; at < bytes.length; at += step)
      this.broker.notify(subject, bytes.subarray(at, at + step), sender, header);
  }
}

/** Joins each sender's parts. A text that has lost one is never handed over. */
function joining(onText: (text: string, sender: string) => void): (message: Msg) => void {
  const unfinished = new Map<string, { parts: Uint8Array[]; size: number }>();
  return (message) => {
    const sender = message.reply ?? '';
    const text = unfinished.get(sender) ?? { parts: [], size: 0 };
    text.parts.push(message.data);
    text.size += message.data.length;
    if (text.size < Number(message.headers?.get(SIZE))) return void unfinished.set(sender, text);
    unfinished.delete(sender);
    onText(Buffer.concat(text.parts).toString(), sender);
  };
}
