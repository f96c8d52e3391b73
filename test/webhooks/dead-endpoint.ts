import type { ServerResponse } from 'node:http';
import { newRunId, range } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

/** One test, which `npm test` runs with a small backlog and `npm run test:slow` with a large one. */
export function testDeadEndpoint({ runs, eventsPerRun }: { runs: number; eventsPerRun: number }) {
  describe(`a dead endpoint with ${runs * eventsPerRun} waiting events`, () => {
    let stack: Stack;
    let dead: Receiver;
    let healthy: Receiver;
    beforeAll(async () => {
      const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '600', RUNFEED_WEBHOOK_DISABLE_AFTER: '3' };
      stack = await startStack({ apps: ['sse', 'webhook-dispatcher'], env });
      [dead, healthy] = await Promise.all([Receiver.start(), Receiver.start()]);
      await dead.register(stack.api, { types: ['progress'], batch: { max_events: eventsPerRun } });
      await healthy.register(stack.api, { types: ['run.completed'] });
    });
    afterAll(() => Promise.all([stack?.stop(), dead?.close(), healthy?.close()]));

    const events = [...Array(eventsPerRun).fill({ type: 'progress' }), { type: 'run.completed' }];
    const publishRuns = (count: number) =>
      Promise.all(range(1, count).map(() => stack.api.publish(newRunId(), events)));
    const describeDead = async () => (await stack.api.get(`/v1/webhooks/${dead.id}`)).body;

    test('delays no other, gets only probes, is disabled, and loses nothing', async () => {
      // At first it hangs. A dispatcher that waited for it would have to give up on a request before it sent another.
      const unanswered: ServerResponse[] = [];
      dead.respond = (_, response) => void unanswered.push(response);
      await publishRuns(1);
      await until(() => unanswered.length > 0);
      await publishRuns(49);
      await healthy.waitFor(50);
      expect(dead.arrivals.filter(({ open }) => !open)).toEqual([]);

      dead.respond = (_, response) => void response.destroy();
      for (const response of unanswered) response.destroy();
      for (let published = 50; published < runs; published += 50) await publishRuns(50);
      await healthy.waitFor(runs);
      await until(async () => (await describeDead()).status === 'disabled');
      expect(await describeDead()).toMatchObject({ waiting_runs: runs, dead_letters: 0 });
      // The streak that marks it dead, what was in flight then, and a probe a second.
      expect(dead.arrivals.length).toBeLessThanOrEqual(50 + 32 + 5);

      dead.arrivals.length = 0;
      dead.respond = () => 204;
      await stack.api.post(`/v1/webhooks/${dead.id}/resume`);
      await until(() => dead.arrivals.length === runs);
      expect(dead.events()).toHaveLength(runs * eventsPerRun);
    });
  });
}
