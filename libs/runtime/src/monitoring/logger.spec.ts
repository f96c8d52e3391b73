import { jest } from '@jest/globals';
import { createLogger } from './logger.js';

test('a retry loop gets one line a minute for each cause, and other lines are all written', () => {
  const lines: object[] = [];
  const logger = createLogger('sse', 'info', { write: (line) => lines.push(JSON.parse(line)) });
  const now = jest.spyOn(performance, 'now');
  for (let second = 0; second <= 60; second++) {
    now.mockReturnValue(second * 1000);
    logger.warn({ error: 'away' }, 'cannot persist; will retry');
  }
  now.mockRestore();
  logger.warn({ error: 'disk full' }, 'cannot persist; will retry');
  for (const position of [1, 2]) logger.error({ position }, 'set aside');
  expect(lines).toMatchObject([
    { app: 'sse', level: 'warn', error: 'away' },
    { error: 'away', repeats: 59 },
    { error: 'disk full' },
    { position: 1 },
    { position: 2 },
  ]);
});
