import { delta, textOf } from '../support/api.js';
import { messagesIn, withNats } from '../support/jetstream.js';
import { until } from '../support/servers.js';
import { startStack } from '../support/stack.js';

test('a log that is deleted and made anew with fewer streams continues its runs', async () => {
  const small = await startStack({ env: { RUNFEED_NATS_STREAMS: '4' } });
  try {
    await small.api.publish('run_1', [delta('a'), delta('b')]);
    const [{ log_stream }] = await until(async () => {
      const rows = await small.query('SELECT log_stream FROM runfeed.runs WHERE last_sequence = 2');
      return rows.length > 0 && rows;
    });
    // The only evidence is then in a stream that the new log does not have.
    expect(log_stream).toBeGreaterThan(0);
    await Promise.all(Object.values(small.apps).map(({ process }) => process.stop()));
    await withNats(small.nats.url, async (nats) => {
      const { streams } = await nats.jetstreamManager();
      for (const name of await streams.names().next()) await streams.delete(name);
    });

    const env = { RUNFEED_NATS_STREAMS: '1', RUNFEED_REPLAY_WINDOW: '1' };
    await (await small.start('persister', env)).process.waitForOutput(/the log continues where Postgres is/);
    const { api } = await small.start('sse', env);
    expect(await api.publish('run_1', delta('c'))).toMatchObject({ first_sequence: 3 });
    await until(async () => (await messagesIn(small.nats.url)) === 0, 'the log to be trimmed');
    expect(await api.publish('run_1', delta('d'))).toMatchObject({ first_sequence: 4 });
    expect(textOf(await api.history('run_1'))).toBe('abcd');
  } finally {
    await small.stop();
  }
});
