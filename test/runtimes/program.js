// This program runs one scenario on Node, Bun or Deno. It must exit by itself.
import { connect } from 'runfeed/emitter';
import { scenarios } from './scenarios.js';

const { SCENARIO, RUN_ID, RUNFEED_URL } = process.env;
const feed = await connect();
if (SCENARIO === 'listen') {
  const run = feed.attach(RUN_ID);
  run.signal.throwIfAborted();
  run.text('Hi. ');
  // Long enough for the handle to be waiting in a long poll, which must not keep the process alive.
  await new Promise((resolve) => setTimeout(resolve, 500));
  run.text('Bye.');
  console.log('null');
} else {
  console.log(JSON.stringify(await scenarios[SCENARIO](feed, RUN_ID)));
}
if (RUNFEED_URL.startsWith('nats:')) await feed.close();
