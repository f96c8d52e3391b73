// These suites measure the Python emitter: under the live load, and the cost of one call.
import { join } from 'node:path';
import { ensurePython } from '../../scripts/python-env.js';
import { ROOT, TestProcess } from '../../test/support/processes.js';
import { startRunfeed } from '../systems/runfeed.js';
import { KEEPS_UP, limit, runfeedWith } from './live.js';
import type { Subject, Suite } from './suite.js';

const RUNS = 200;
const DELTAS = 200_000;

const textCost: Subject = async (scope) => {
  const python = ensurePython();
  const runfeed = await startRunfeed(scope);
  const args = [join(ROOT, 'bench/python/text_cost.py'), runfeed.url, runfeed.apiKey, String(DELTAS)];
  const { code, stdout, stderr } = await scope.own(new TestProcess(python, args)).exited;
  if (code !== 0) throw new Error(`The agent stopped: ${stderr.trim().replaceAll('\n', ' ')}`);
  await runfeed.settled();
  const { rows } = await runfeed.database.query(`SELECT last_sequence FROM runfeed.runs WHERE run_id = 'measured'`);
  if (Number(rows[0]?.last_sequence) !== DELTAS + 2) throw new Error('Postgres lacks events.');
  return { 'text() µs': Number(stdout) };
};

export const PYTHON_SUITES: Record<string, Suite> = {
  'python-live': {
    title: `Python: ${RUNS} live runs in one process, each with a token every 20 ms and a viewer (∞: fell behind)`,
    subjects: { runfeed: (...args) => runfeedWith(RUNS, ensurePython())(...args) },
    // An agent that is too slow could still deliver everything late. Its latency shows that.
    targets: [...KEEPS_UP, limit('p99 ms', 250)],
  },
  'python-text': {
    title: `Python: ${DELTAS.toLocaleString('en-US')} calls of text() on one run`,
    subjects: { runfeed: textCost },
    targets: [limit('text() µs', 10)],
  },
};
