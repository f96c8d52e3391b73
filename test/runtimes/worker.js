// This worker keeps one feed, and some runs, across its requests. The path names what to do.
import { connect } from 'runfeed/emitter';
import { scenarios } from './scenarios.js';

let feed;
const runs = new Map();

const actions = {
  ...scenarios,
  /** Responds while its events are on their way, so workerd drops the sending. */
  leave(feed, id) {
    runs.set(id, feed.start(id));
    runs.get(id).text('One. ');
  },
  flush: (feed) => feed.flush(),
  async finish(_, id) {
    const run = runs.get(id);
    await run.pipe(['Two.']);
    const answer = await run.ask({ request_id: 'city' });
    await run.complete();
    return answer;
  },
  async stop(_, id) {
    await runs.get(id).cancel();
    return runs.get(id).signal.aborted;
  },
  async close() {
    await feed.close();
    feed = undefined;
  },
  closeWithoutWaiting: (feed) => void feed.close(),
  dots: (feed) => feed.run('..', () => 'stored').catch((error) => error.message),
  nats: () => connect('nats://127.0.0.1:1').catch((error) => error.message),
};

export default {
  async fetch(request, env) {
    const [, action, id] = new URL(request.url).pathname.split('/');
    try {
      feed ??= await connect({ url: env.URL, apiKey: env.KEY });
      return Response.json((await actions[action](feed, id)) ?? null);
    } catch (error) {
      return Response.json({ failed: error.stack });
    }
  },
};
