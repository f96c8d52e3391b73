// This suite checks that paging through a run, and resuming its stream, take time in proportion to its length.
import { delta, newRunId, range, runPath, type Api } from '../../test/support/api.js';
import type { Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const FORMATS = ['ai-sdk', 'ag-ui', 'everruns', 'dockrion', 'agenticstar', 'powabase', 'agentflow'];
const [SHORT, LONG, STEP] = [3_000, 30_000, 1_000];

/** Messages of 97 deltas, each followed by a tool call. */
function eventAt(index: number): object {
  const turn = Math.floor(index / 100);
  const context = { message_id: `m${turn}` };
  const call = { tool_call_id: `c${turn}`, name: 'search' };
  const others = [
    { type: 'message.completed', data: {}, context },
    { type: 'tool.started', data: { ...call, arguments: {} } },
    { type: 'tool.completed', data: { ...call, result: 'found' } },
  ];
  return others[(index % 100) - 97] ?? delta('word ', { context });
}

async function publish(api: Api, length: number): Promise<string> {
  const runId = newRunId();
  for (let at = 0; at < length; at += STEP) await api.publish(runId, range(at, at + STEP - 1).map(eventAt));
  await api.publish(runId, { type: 'run.completed', data: {} });
  return runId;
}

/** Resumes once for every thousand events. Always near the end, or the server would write further ahead in a longer run. */
async function resume(api: Api, runId: string, format: string, length: number): Promise<void> {
  for (let count = 0; count < length / STEP; count++) {
    const after = length - 200 + count;
    const response = await api.fetch(`${runPath(runId)}/stream?format=${format}&after=${after}`);
    if (response.status !== 200) throw new Error(`A resume in ${format} got ${response.status}.`);
    await response.text();
  }
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function measure(scope: Scope): Promise<Measurements> {
  const runfeed = await startRunfeed(scope);
  const { api } = runfeed;
  const [warmUp, short, long] = [await publish(api, SHORT), await publish(api, SHORT), await publish(api, LONG)];
  await runfeed.settled();
  const ratios: Measurements = {};
  for (const format of FORMATS) {
    const page = (runId: string): Promise<number> => timed(() => api.history(runId, `format=${format}&limit=${STEP}`));
    await page(warmUp);
    ratios[`${format} paging`] = (await page(long)) / (await page(short));
    const resuming = (runId: string, length: number): Promise<number> =>
      timed(() => resume(api, runId, format, length));
    await resuming(warmUp, SHORT);
    ratios[`${format} resuming`] = (await resuming(long, LONG)) / (await resuming(short, SHORT));
  }
  return ratios;
}

export const PAGING: Suite = {
  title: 'The time for 30,000 events over that for 3,000',
  subjects: { runfeed: measure },
  targets: FORMATS.flatMap((format) => [`${format} paging`, `${format} resuming`]).map((name) => ({
    what: `Growth of ${name}`,
    value: (of) => of('runfeed', name),
    atMost: 12,
  })),
};
