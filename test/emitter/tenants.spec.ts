import { connect } from '#libs/emitter';
import { newRunId } from '../support/api.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

const TENANTS = [undefined, 'a', 'b'];
const targets = {
  HTTP: () => ({ url: stack.url, apiKey: API_KEY }),
  NATS: () => ({ url: stack.nats.url }),
  handlers: () => ({ handlers: [] }),
};

test.each(Object.keys(targets))('%s: runs of one id in three tenants each get their own answer', async (name) => {
  const [feed, id] = [await connect(targets[name]()), newRunId()];
  const answers = TENANTS.map((tenant) =>
    feed.run({ id, tenant, resume: true }, async (run) => {
      const answer = run.ask({ request_id: 'q' });
      await run.flush();
      feed.attach(id, { tenant }).answer('q', `for ${tenant}`);
      return [run.attemptNumber, await answer];
    }),
  );
  expect(await Promise.all(answers).finally(() => feed.close())).toEqual(TENANTS.map((tenant) => [1, `for ${tenant}`]));
});

test("while the agent blocks, the thread keeps each tenant's run alive, also once its namesake has ended", async () => {
  const [feeds, id] = [await Promise.all([connect(targets.HTTP()), connect(targets.NATS())]), newRunId()];
  const runs = feeds.flatMap((feed, at) =>
    TENANTS.map((tenant) => feed.start({ id: id + at, tenant, idleTimeout: 2 })),
  );
  await Promise.all(feeds.map((feed) => feed.flush()));
  await Promise.all(runs.filter(({ tenant }) => !tenant).map((run) => run.complete()));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4_500);
  await Promise.all(runs.map((run) => run.complete())).finally(() => Promise.all(feeds.map((feed) => feed.close())));
  for (const run of runs) expect((await stack.api.in(run.tenant ?? 'default').run(run.id)).status).toBe('completed');
});
