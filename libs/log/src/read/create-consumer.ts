// This module creates a JetStream consumer on a server that answers.
import { randomBytes } from 'node:crypto';
import type { ConsumerConfig, ConsumerInfo } from 'nats';
import type { Broker } from '../nats/broker.js';

/** Milliseconds without an answer, after which a cluster is asked for one more. */
const PATIENCE = 500;

/**
 * A cluster puts a consumer on any one replica of its stream, even a paused one. So it is asked for more until one
 * answers, and the others are deleted. Only the first request can make this fail.
 */
export async function createConsumer(
  broker: Broker,
  stream: string,
  role: string,
  config: Partial<ConsumerConfig>,
): Promise<ConsumerInfo> {
  const names: string[] = [];
  const request = (): Promise<ConsumerInfo> => {
    const name = `${role}_${randomBytes(6).toString('hex')}`;
    names.push(name);
    return broker.manage(({ consumers }) => consumers.add(stream, { ...config, name }));
  };
  if (!broker.clustered) return request();
  let timer: NodeJS.Timeout | undefined;
  let created: ConsumerInfo | undefined;
  try {
    return (created = await new Promise<ConsumerInfo>((resolve, reject) => {
      request().then(resolve, reject);
      timer = setInterval(() => void request().then(resolve, () => undefined), PATIENCE);
    }));
  } finally {
    clearInterval(timer);
    for (const name of names) if (name !== created?.name) deleteConsumer(broker, stream, name).catch(() => undefined);
  }
}

export function deleteConsumer(broker: Broker, stream: string, name: string): Promise<boolean> {
  return broker.manage(({ consumers }) => consumers.delete(stream, name));
}
