import { AttemptRecorder } from './attempt-recorder.js';

/** The first statement on `table` fails, after the endpoint has answered a further request with 500. */
async function savedDespiteFailureOn(table: string) {
  const saved = { health: [] as object[], attempts: [] as object[] };
  let failed = false;
  const query = async (text: string, [rows]: string[]) => {
    if (!failed && text.includes(table)) {
      failed = true;
      record(500, 0);
      throw new Error('down');
    }
    saved[text.includes('webhook_attempts') ? 'attempts' : 'health'].push(...JSON.parse(rows!));
    return [];
  };
  const recorder = new AttemptRecorder({ webhookRetrySchedule: [1] } as never, {} as never, { query } as never);
  const record = (status: number, retryAfter: number) =>
    recorder.record('url', { endpoint_id: 'a', status, error: 'failed' } as never, { retryAfter } as never);
  record(410, 30);
  await expect(recorder.flush()).rejects.toThrow('down');
  await recorder.flush();
  expect(saved.attempts).toMatchObject([{ status: 410 }, { status: 500 }]);
  return saved.health;
}

test('health that was saved is not reported again when the attempts fail to be', async () => {
  expect(await savedDespiteFailureOn('webhook_attempts')).toMatchObject([
    { failures: 1, gone: true },
    { failures: 1, gone: false },
  ]);
});

test('health that was not saved is joined with what came later', async () => {
  expect(await savedDespiteFailureOn('webhook_endpoints')).toMatchObject([
    { failures: 2, answered: 2, gone: true, retry_after: 30 },
  ]);
});
