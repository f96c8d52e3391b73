// This module manages streams and consumers through the client's JetStream API, and words its failures as
// requests.ts does. Writes and reads of messages go through that module and replies.ts, which cost less.
import { ErrorCode, NatsError, type JetStreamManager } from 'nats';
import { deniedReplies, JetStreamError, MissingPermission } from './refusals.js';
import { NoResponders } from './requests.js';

export type ManagementCall<T> = (manager: JetStreamManager) => Promise<T>;

export class Management {
  private readonly awaiting = new Set<(error: unknown) => void>();

  constructor(private readonly manager: JetStreamManager) {}

  call<T>(call: ManagementCall<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.awaiting.add(reject);
      void call(this.manager)
        .catch((error: unknown) => Promise.reject(translate(error)))
        .then(resolve, reject)
        .finally(() => this.awaiting.delete(reject));
    });
  }

  /** A reply does not survive its connection, but the client would wait out the timeout. */
  failAll(error: Error): void {
    for (const reject of this.awaiting) reject(error);
  }
}

function translate(error: unknown): unknown {
  if (!(error instanceof NatsError)) return error;
  const { api_error: refusal, permissionContext: denied } = error;
  if (refusal) return new JetStreamError(refusal.err_code ?? 0, refusal.description);
  if (denied?.operation === 'publish') return new MissingPermission('publish', denied.subject);
  if (denied) return deniedReplies(denied.subject);
  if (error.code === (ErrorCode.NoResponders as string)) return new NoResponders();
  return error.code === (ErrorCode.Timeout as string) ? new Error('no answer') : error;
}
