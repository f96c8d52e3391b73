// npm run bench -- [suite…] [--only runfeed,nchan] [--rounds 3] [--seconds 5] [--by-process] [--profiles DIR]
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { printTable, printTargets, show, type Results } from './report.js';
import { CHAT_PAGES } from './suites/chats.js';
import { EMITTER } from './suites/emitter.js';
import { EXEC } from './suites/exec.js';
import { LONG_RUN, MANY_RUNS } from './suites/growth.js';
import { IDLE } from './suites/idle.js';
import { LIVE_SUITES, SCALED_SUITES } from './suites/live.js';
import { PAGING } from './suites/paging.js';
import { PEER_SUITES } from './suites/peers.js';
import { PERSISTER } from './suites/persister.js';
import { PYTHON_SUITES } from './suites/python.js';
import { RECONNECT } from './suites/reconnect.js';
import { INDEXING, SEARCH } from './suites/search.js';
import { STATS } from './suites/stats.js';
import type { Suite } from './suites/suite.js';
import { MANY_TENANTS, TENANT_FAIRNESS } from './suites/tenants.js';
import { TENFOLD } from './suites/tenfold.js';
import { TRANSLATION } from './suites/translation.js';
import { WEBHOOK_FAIRNESS } from './suites/webhook-fairness.js';
import { WEBHOOKS } from './suites/webhooks.js';
import { Scope } from './systems/system.js';

const SUITES: Record<string, Suite> = {
  ...LIVE_SUITES,
  ...SCALED_SUITES,
  ...PEER_SUITES,
  translation: TRANSLATION,
  emitter: EMITTER,
  exec: EXEC,
  persister: PERSISTER,
  webhooks: WEBHOOKS,
  'webhook-fairness': WEBHOOK_FAIRNESS,
  'many-tenants': MANY_TENANTS,
  'tenant-fairness': TENANT_FAIRNESS,
  'many-runs': MANY_RUNS,
  'long-run': LONG_RUN,
  paging: PAGING,
  chats: CHAT_PAGES,
  stats: STATS,
  search: SEARCH,
  indexing: INDEXING,
  tenfold: TENFOLD,
  reconnect: RECONNECT,
  idle: IDLE,
  // Last, since they stop the command if there is no Python.
  ...PYTHON_SUITES,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    only: { type: 'string' },
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '5' },
    'by-process': { type: 'boolean', default: false },
    profiles: { type: 'string' },
  },
});
const [rounds, seconds] = [Number(values.rounds), Number(values.seconds)];
if (!(Number.isInteger(rounds) && rounds >= 1 && rounds <= 99 && seconds >= 1 && seconds <= 600))
  throw new Error('--rounds takes 1 to 99, and --seconds 1 to 600.');
const diagnostics = { byProcess: values['by-process'], profiles: values.profiles };
const suites = (positionals.length > 0 ? positionals : Object.keys(SUITES)).flatMap((name) => {
  if (name === 'live') return Object.values(LIVE_SUITES);
  if (SUITES[name]) return SUITES[name];
  throw new Error(`There is no suite "${name}". Choose from: live, ${Object.keys(SUITES).join(', ')}.`);
});

/** Subjects take turns within a round, so that a drift in the machine's speed falls on all of them. */
async function measure({ subjects, optional, rows }: Suite): Promise<Results> {
  const results: Results = new Map();
  const chosen = Object.entries(subjects).filter(
    ([name]) => values.only?.split(',').includes(name) ?? !optional?.includes(name),
  );
  if (chosen.length === 0 && !rows) throw new Error(`--only takes some of: ${Object.keys(subjects).join(', ')}.`);
  for (let round = 0; round < rounds; round++) {
    for (const [name, result] of (await rows?.(values.only?.split(','))) ?? []) {
      const before = results.get(name) ?? [];
      if (!(before instanceof Error)) results.set(name, result instanceof Error ? result : [...before, result]);
    }
    for (const [name, subject] of chosen) {
      const before = results.get(name) ?? [];
      if (before instanceof Error) continue;
      await Scope.run((scope) => subject(scope, seconds, diagnostics)).then(
        (measurements) => results.set(name, [...before, measurements]),
        (error: Error) => results.set(name, error),
      );
    }
  }
  return results;
}

console.log(`${cpus().length} × ${cpus()[0]?.model}, ${show(totalmem() / 2 ** 30)} GiB, Node ${process.version}`);
console.log(`Medians of ${rounds}, with the lowest and highest.`);
for (const suite of suites) {
  const results = await measure(suite);
  printTable(suite.title, results);
  const failed = [...results.values()].some((result) => result instanceof Error);
  if (!printTargets(suite.targets, results) || failed) process.exitCode = 1;
}
