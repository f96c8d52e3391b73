import { RunLog } from '#libs/log';
import type { Acknowledgement, OutgoingBatch, Transport } from './transport.js';

export class NatsTransport implements Transport {
  private constructor(private readonly log: RunLog) {}

  static async connect(url: string): Promise<NatsTransport> {
    return new NatsTransport(await RunLog.connect({ url }));
  }

  send({ runId, events, options, key, offset }: OutgoingBatch): Promise<Acknowledgement> {
    return this.log.append(runId, { events, options, idempotency: { key, offset } });
  }

  close(): Promise<void> {
    return this.log.close();
  }
}
