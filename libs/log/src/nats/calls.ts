// This module carries remote procedure calls over NATS, for what an emitter cannot do by writing to the log.
import { messageOf, RunfeedError, type ErrorCode, type JsonObject } from '#libs/events';
import type { Broker } from './broker.js';
import { NotAllowed } from './refusals.js';

type Procedure = 'run-webhook' | 'keepalive' | 'inbox' | 'events' | 'redaction';
type Reply = { result: object } | { problem: { code: ErrorCode; message: string } };

/** The result of an `inbox` call: a part of the next message's JSON, which has `length` characters in all. */
export interface ArchivedMessagePart {
  part: string;
  length: number;
  after: number;
  more: boolean;
}

/** Requests from an emitter on NATS to one instance of an app. Nothing of them is stored. */
export class Calls {
  constructor(private readonly broker: Broker) {}

  /** How many characters fit in a reply, though JSON may write each as six bytes. */
  get longestText(): number {
    return Math.floor(this.broker.maxPayload / 8);
  }

  async call<Result>(procedure: Procedure, request: object): Promise<Result> {
    const reply = await this.broker
      .request<Reply>(this.broker.names.call(procedure), JSON.stringify(request))
      .catch((cause: unknown) => {
        if (cause instanceof NotAllowed) throw cause;
        throw new RunfeedError('unavailable', `No app answers the request for a ${procedure}: ${messageOf(cause)}.`);
      });
    if ('problem' in reply) throw new RunfeedError(reply.problem.code, reply.problem.message);
    return reply.result as Result;
  }

  /** Answers requests until the returned function is called. */
  serve(procedure: Procedure, handle: (request: JsonObject) => Promise<object>): () => void {
    const answer = async (request: () => JsonObject): Promise<Reply> => {
      try {
        return { result: await handle(request()) };
      } catch (error) {
        return {
          problem: { code: error instanceof RunfeedError ? error.code : 'internal', message: messageOf(error) },
        };
      }
    };
    const subscription = this.broker.subscribe(
      this.broker.names.call(procedure),
      (message) =>
        void answer(() => message.json()).then(
          (reply) => message.reply && this.broker.notify(message.reply, JSON.stringify(reply)),
        ),
      procedure,
    );
    return () => {
      if (!this.broker.closed) subscription.unsubscribe();
    };
  }
}
