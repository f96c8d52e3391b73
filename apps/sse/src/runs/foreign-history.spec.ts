import fc from 'fast-check';
import { StoredEvent, stringifyJson } from '#libs/events';
import { formatNamed } from '#libs/formats';
import { Query } from '../http/query.js';
import { BodyMemory } from '../limits/body-memory.js';
import { readClaim } from '../limits/read-memory.js';
import { View } from '../stream/view.js';
import { foreignHistory } from './foreign-history.js';

const claim = readClaim('default', new BodyMemory(Infinity));
const TIME = '2026-01-01T00:00:00.000Z';
const TYPES = `text.delta text.delta reasoning.delta message.completed reasoning.completed tool.started tool.input.delta
  tool.completed step.started step.completed turn.started turn.completed`.split(/\s+/);
const anyEvent = fc.tuple(fc.constantFrom(...TYPES), fc.nat(40)).map(([type, n]) => ({
  type,
  data: { text: `t${n}`, name: `n${n % 3}`, tool_call_id: n % 4 ? `c${n}` : undefined },
  context: n % 5 ? { message_id: `m${n % 7}` } : {},
}));

/** A stored run of 1,500 seeded events, which counts how many are read. */
function storedRun(runId, seed) {
  const inputs = [...fc.sample(anyEvent, { seed, numRuns: 1499 }), { type: 'run.completed', data: {} }];
  const events = inputs.map(({ type, ...rest }, at) => {
    const envelope = { id: `e${seed}-${at}`, type, run_id: runId, timestamp: TIME, ...rest };
    return new StoredEvent(at + 1, JSON.stringify(envelope).slice(1));
  });
  const history = {
    read: 0,
    head: () => Promise.resolve({ state: { sequence: events.length, status: 'completed', created_at: TIME } }),
    *pages(_, after, through) {
      for (; after < through; after += 20) {
        history.read += 20;
        yield { events: events.slice(after, Math.min(after + 20, through)) };
      }
    },
  };
  const viewOf = (query) => new View(query, formatNamed(query.text('format')), 'history');
  return {
    history,
    inOnePass(search) {
      const encoder = viewOf(new Query({ url: `/?${search}` })).encoder();
      return events.flatMap((event) => encoder.records(event)).map((record) => stringifyJson(record));
    },
    async paged(search, cursor = (page) => page.next_after && `after=${page.next_after}`) {
      const pages = [];
      for (let next = '&'; next;) {
        const query = new Query({ url: `/?${search}&limit=100&${next}` });
        const page = JSON.parse(
          await foreignHistory(history, runId, { query, view: viewOf(query), paging: 'forward', claim }),
        );
        pages.push(page.data.map((record) => JSON.stringify(record)));
        next = cursor(page);
      }
      const most = 3 * (events.length + 150 * pages.length);
      expect(history.read).toBeLessThan(Math.min(most, (events.length * Math.max(pages.length, 9)) / 3 + 1500));
      return pages.flat();
    },
  };
}

const FORMATS = ['ai-sdk', 'ag-ui', 'everruns', 'dockrion', 'agenticstar', 'powabase'];
test.each(FORMATS.flatMap((name) => [`format=${name}`, `format=${name}&exclude=reasoning.*`]))(
  'pages of %s are what one pass writes, and do not reread the run',
  async (search) => {
    const run = storedRun('run', 1);
    expect(await run.paged(search)).toEqual(run.inOnePass(search));
  },
);

test('so are the pages of Everruns, backwards and by id', async () => {
  const search = 'format=everruns&q=t1';
  const back = storedRun('back', 2);
  const before = (page) => page.next_before && `before_sequence=${page.next_before}`;
  expect((await back.paged(`${search}&order_desc=true`, before)).reverse()).toEqual(back.inOnePass(search));
  const byId = storedRun('by-id', 3);
  const since = (page) => page.next_after && `since_id=${page.data.at(-1).id}`;
  expect(await byId.paged('format=everruns', since)).toEqual(byId.inOnePass('format=everruns'));
});

test('a checkpoint of events that were rolled back is not used', async () => {
  await storedRun('rolled-back', 4).paged('format=ag-ui');
  const run = storedRun('rolled-back', 5);
  const query = new Query({ url: '/?format=ag-ui&after=1400' });
  const options = { query, view: new View(query, undefined, 'history'), paging: 'forward', claim };
  const { data } = JSON.parse(await foreignHistory(run.history, 'rolled-back', options));
  expect(data.map((record) => JSON.stringify(record))).toEqual(run.inOnePass('format=ag-ui').slice(-data.length));
});

test('readers who come at once share the replay up to their cursor', async () => {
  const run = storedRun('shared', 6);
  const query = new Query({ url: '/?format=ag-ui&after=1400' });
  const read = async () => {
    const options = { query, view: new View(query, undefined, 'history'), paging: 'forward', claim };
    return JSON.parse(await foreignHistory(run.history, 'shared', options)).data.map((each) => JSON.stringify(each));
  };
  const pages = await Promise.all(Array.from({ length: 12 }, read));
  expect(pages.at(-1)).toEqual(run.inOnePass('format=ag-ui').slice(-pages[0].length));
  expect(run.history.read).toBeLessThan(1400 + 12 * 300);
});
