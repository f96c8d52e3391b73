// A writer process. It takes a job a line on stdin, and reports on stdout what the emitter told it was stored.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'runfeed/emitter';

const [url, apiKey] = process.argv.slice(2);
const feed = await connect({ url, apiKey, onError: () => undefined });
const report = (message) => console.log(JSON.stringify(message));

async function acknowledge(run, writer, count) {
  await run.flush();
  report({ run: run.id, writer, acknowledged: count });
}

async function write(run, { writer, bursts, large }) {
  let n = 0;
  for (const [size, pause] of bursts) {
    for (let left = size; left > 0; left--) {
      const text = `${writer}:${++n} `;
      if (n === large) run.emit('tool.completed', { text, result: 'x'.repeat(1_500_000) });
      else if (n % 8 === 0) run.emit('progress', { text });
      else run.text(text);
    }
    // Bursts that are not flushed gather, and share requests with other runs.
    if (size % 3 === 0) acknowledge(run, writer, n).catch(() => undefined);
    await sleep(pause);
    await run.ready();
  }
  await acknowledge(run, writer, n);
}

/** One attempt at a task of a queue. Each part is some text, a question and a checkpoint. */
async function attempt(run, { parts }) {
  for (let part = run.lastCheckpoint?.data.next ?? 0; part < parts.length; part++) {
    const { words, suspend, throwsIn } = parts[part];
    for (const word of words) {
      run.text(word);
      await sleep(30);
    }
    const answer = await run.ask({ prompt: `part ${part}`, suspend });
    run.text(answer);
    if (throwsIn === run.attemptNumber) throw new Error('planned');
    run.checkpoint('part', { next: part + 1 });
  }
}

function begin(job) {
  if (job.parts) return feed.run({ id: job.run, resume: true, retry_window: 3600 }, (run) => attempt(run, job));
  return job.owner ? feed.run(job.run, (run) => write(run, job)) : write(feed.attach(job.run), job);
}

report({ ready: true });
for await (const line of createInterface({ input: process.stdin })) {
  const job = JSON.parse(line);
  begin(job).then(
    () => report({ run: job.run, writer: job.writer, done: true }),
    (error) => report({ run: job.run, writer: job.writer, done: true, error: error.code ?? error.message }),
  );
}
await feed.close({ timeout: 1000 });
