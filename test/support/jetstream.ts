import { connect, type NatsConnection, type StreamConfig } from 'nats';

export const EVENT_STREAM = 'RUNFEED_EVENTS_0';

/** Goes behind the product's back, to do what a fault or an operator would. */
export async function withNats<T>(natsUrl: string, work: (connection: NatsConnection) => Promise<T>): Promise<T> {
  const { host, username, password } = new URL(natsUrl.split(',')[0]!);
  const connection = await connect({ servers: host, user: username, pass: password });
  try {
    return await work(connection);
  } finally {
    await connection.close();
  }
}

export function changeStream(natsUrl: string, change: Partial<StreamConfig>) {
  return withNats(natsUrl, async (nats) => (await nats.jetstreamManager()).streams.update(EVENT_STREAM, change));
}

/** How many messages a stream holds. */
export function messagesIn(natsUrl: string, stream = EVENT_STREAM) {
  return withNats(natsUrl, async (nats) => (await (await nats.jetstreamManager()).streams.info(stream)).state.messages);
}

/** The bodies of all messages in all streams. */
export function storedText(natsUrl: string) {
  return withNats(natsUrl, async (nats) => {
    const { streams } = await nats.jetstreamManager();
    let text = '';
    for await (const { config, state } of streams.list()) {
      for (let seq = state.first_seq; seq <= state.last_seq; seq++) {
        text += (await streams.getMessage(config.name, { seq }).catch(() => undefined))?.string() ?? '';
      }
    }
    return text;
  });
}
