import { connect } from 'runfeed/emitter';
import { Meter, type Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const EVENTS = 1_000_000;
const BURST = 500;

/** One process and one run, with the whole stack at work on the same cores. */
async function emit(scope: Scope, transport: 'nats' | 'http'): Promise<Measurements> {
  const runfeed = await startRunfeed(scope);
  const feed = await connect(transport === 'nats' ? { url: runfeed.natsUrl } : runfeed);
  scope.defer(() => feed.close());
  let emitting = 0;
  const send = (id: string, events: number): Promise<void> =>
    feed.run({ id }, async (run) => {
      emitting = 0;
      for (let sent = 0; sent < events;) {
        const start = performance.now();
        for (const end = sent + BURST; sent < end; sent++) run.emit('text.delta', { text: `word${sent} ` });
        emitting += performance.now() - start;
        await new Promise(setImmediate);
        await run.ready();
      }
    });
  await send('warm-up', EVENTS / 10);
  await runfeed.settled();
  const meter = new Meter([]);
  await send('measured', EVENTS);
  const acknowledged = meter.read().elapsed;
  await runfeed.settled();
  const stored = meter.read().elapsed;
  const { rows } = await runfeed.database.query(`SELECT last_sequence FROM runfeed.runs WHERE run_id = 'measured'`);
  if (Number(rows[0]?.last_sequence) !== EVENTS + 2) throw new Error('Postgres lacks events.');
  return {
    'acknowledged a second': EVENTS / acknowledged,
    'in Postgres a second': EVENTS / stored,
    'emit() µs': (emitting * 1000) / EVENTS,
  };
}

export const EMITTER: Suite = {
  title: 'The emitter: 1,000,000 deltas from one process',
  subjects: { nats: (scope) => emit(scope, 'nats'), http: (scope) => emit(scope, 'http') },
  targets: [
    { what: 'Events a second over NATS', value: (of) => of('nats', 'acknowledged a second'), atLeast: 150_000 },
    { what: 'emit() in µs', value: (of) => of('nats', 'emit() µs'), atMost: 5 },
  ],
};
