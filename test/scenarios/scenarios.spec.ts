// Plays scenarios.json with the TypeScript emitter. README.md describes the format.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, currentRun } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const SCENARIOS = JSON.parse(readFileSync(new URL('scenarios.json', import.meta.url), 'utf8'));
const GENERATED = /^(trace|span|parent_span|turn|message|tool_call|request)_id$/;
const MEASURED = /^(duration_ms|expires_at|retry_until)$/;

class AgentError extends Error {
  name = 'AgentError';
}

const VALUES = {
  bytes: (bytes) => Uint8Array.from(bytes),
  cycle: (_, list: unknown[] = []) => (list.push(list), list),
  error: (message) => new AgentError(message),
  letters: (count) => 'x'.repeat(count),
  number: Number,
  seconds: (seconds) => seconds * 1000,
  set: (items) => new Set(items),
};

const revive = (value) => JSON.parse(JSON.stringify(value), (_, item) => (item?.$ ? VALUES[item.$](item.of) : item));

function mask(event) {
  const json = JSON.stringify(event);
  if (json.includes('boom')) throw new Error(json);
  return JSON.parse(json.replaceAll('hush', '***'));
}

let stack: Stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

class Player {
  readonly id = newRunId();

  constructor(private readonly feed) {}

  async play(steps = [], run?) {
    for (const step of steps) {
      const outcome = this.take(step, run);
      if (step.raises) expect(await outcome.then(undefined, (error) => error.code ?? error.name)).toBe(step.raises);
      else if ('gives' in step) expect(await outcome).toEqual(step.gives);
      else await outcome;
    }
  }

  private async take(step, run) {
    const [args, options] = revive([step.args ?? [], step.options ?? null]);
    const trailing = options ? [options] : [];
    const work = async () => (await this.play(step.steps, currentRun()), step.returns);
    if (step.open === 'run') return void (await this.feed.run({ id: this.id, ...options }, work));
    if (step.open) {
      const handle =
        step.open === 'attach'
          ? this.feed.attach(this.id, ...trailing)
          : this.feed[step.open]({ id: this.id, ...options });
      await this.play(step.steps, handle);
      return handle.flush();
    }
    if (step.scope) return run[step.scope](...args, work, ...trailing);
    if (step.throw) throw new AgentError(step.throw);
    if (step.get) return run[step.get.replace(/_(.)/g, (_, letter) => letter.toUpperCase())] ?? null;
    if ('answer' in step) return this.answer(step.answer);
    if (step.post) return run.flush().then(() => this.post(step));
    if (step.until) return run.signal.aborted || once(run.signal, 'abort');
    if (step.inbox) {
      const texts: string[] = [];
      for await (const { text } of step.inbox === 'take' ? await run.inbox.take() : run.inbox) texts.push(text);
      return texts;
    }
    if (step.call !== 'ask' && step.call !== 'approve') return run[step.call](...args, ...trailing);
    const posting = step.meanwhile && this.asked().then(() => this.post(step.meanwhile));
    return run[step.call]({ prompt: args[0], ...options }).finally(() => posting);
  }

  private asked() {
    return until(async () => (await stack.api.history(this.id)).at(-1)?.type === 'input.requested', 'the question');
  }

  private async answer(value) {
    const { data } = (await stack.api.history(this.id)).findLast(({ type }) => type === 'input.requested');
    await this.post({ post: `inputs/${data.request_id}`, body: { value } });
  }

  private async post({ post, body }) {
    expect((await stack.api.post(`${runPath(this.id)}/${post}`, body)).status).toBeLessThan(300);
  }
}

/** Takes out of the events whatever differs from one playing to the next. */
function comparable(events, steps) {
  const script = JSON.stringify(steps);
  const numbers = new Map();
  const replace = (key, value) => {
    // An expiry has this only if the question was acknowledged in time.
    if (key === 'asked_sequence') return undefined;
    if (MEASURED.test(key)) return '<time>';
    if (!GENERATED.test(key) || script.includes(value)) return value;
    if (!numbers.has(value)) numbers.set(value, numbers.size + 1);
    return `<${numbers.get(value)}>`;
  };
  const sorted = (value) =>
    value && typeof value === 'object' && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  const given = (value) => (script.includes(value) ? value : undefined);
  return events.map(({ type, data, context, metadata, id, timestamp }) => {
    const event = { type, data, context, metadata, id: given(id), timestamp: given(timestamp) };
    return JSON.parse(JSON.stringify(event, (key, value) => sorted(replace(key, value))));
  });
}

test.each(SCENARIOS)('$name', async ({ feed: options = {}, steps, stored, summary, elsewhere = {} }) => {
  const feed = await connect({
    url: stack.url,
    apiKey: API_KEY,
    onError: () => undefined,
    onWarning: () => undefined,
    ...options,
    redact: options.redact && mask,
  });
  const player = new Player(feed);
  await player.play(steps).finally(() => feed.close());
  const { tenant = 'default' } = options;
  for (const [name, events] of Object.entries({ [tenant]: stored, ...elsewhere }))
    expect(comparable(await stack.api.in(name).history(player.id), steps)).toEqual(events);
  const run = await stack.api.in(tenant).run(player.id);
  expect(run).toMatchObject(summary);
  if (summary.options) expect(run.options).toEqual(summary.options);
});
