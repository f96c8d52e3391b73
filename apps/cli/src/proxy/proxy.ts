// This module implements `runfeed proxy`, which records the model calls of a server that handles many jobs.
import { once } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Feed } from '#libs/emitter';
import { wholeFlag } from '../client/flags.js';
import { CommandError } from '../failure.js';
import { openDispatchers, UNUSABLE_PROXY } from './dispatcher.js';
import { RUN_HEADER } from './forward.js';
import type { ModelCall } from './model-call.js';
import { note, warn } from './notes.js';
import { RecordedRun } from './recorded-run.js';
import { Recorder, type RecorderFlags } from './recorder.js';
import { routesOf, variablesFor } from './routes.js';
import { startServer } from './server.js';

const REMEMBERED_RUNS = 1000;
const REMEMBERED_INPUTS = 200_000;

export interface ProxyFlags extends RecorderFlags {
  port: string;
}

export async function proxy(flags: ProxyFlags): Promise<void> {
  const port = wholeFlag('--port', flags.port, 0, 65_535);
  const routes = routesOf(process.env);
  const dispatchers = openDispatchers(process.env);
  if (!dispatchers) throw new CommandError(UNUSABLE_PROXY);
  const runs = new LRUCache<string, RecordedRun>({
    max: REMEMBERED_RUNS,
    maxSize: REMEMBERED_INPUTS,
    sizeCalculation: ({ inputCount }) => 1 + Math.min(inputCount, REMEMBERED_INPUTS / 10),
  });
  const recorder = new Recorder(flags, (id) => runs.get(id));

  /** The run is its job's to end: the proxy cannot know which call is the last. */
  const recordIn = async (id: string, feed: Feed, call: ModelCall): Promise<void> => {
    const recorded = runs.get(id) ?? new RecordedRun(feed.attach(id));
    // The cache measures an entry only when it is added.
    runs.delete(id);
    runs.set(id, recorded);
    await recorded.record(call);
    await recorded.run.flush(Infinity).catch((error: Error) => {
      warn(`Run ${id} is not recorded in full. ${error.message}`);
      runs.delete(id);
    });
  };
  const recordAlone = async (feed: Feed, call: ModelCall): Promise<void> => {
    const run = feed.start({ labels: recorder.labels });
    const error = await new RecordedRun(run, true).record(call);
    await (error === undefined ? run.complete() : run.fail(error));
  };
  const server = await startServer(routes, dispatchers, port, (call, { headers }) => {
    const id = headers[RUN_HEADER] as string | undefined;
    recorder.record(call, (feed) => (id ? recordIn(id, feed, call) : recordAlone(feed, call)));
  });

  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  const ownVariables = routes.filter(({ isAlias }) => !isAlias);
  const lines = Object.entries(variablesFor(ownVariables, server.url)).map((pair) => `  ${pair.join('=')}`);
  note([`runfeed: The proxy listens on ${server.url}. Give your server these variables:`, ...lines].join('\n'));
  void recorder.feed();
  await stopped;
  server.close();
  await recorder.close();
  process.exit(0);
}
