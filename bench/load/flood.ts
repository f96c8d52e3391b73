// This process floods a server in one tenant's name, until it is stopped. It prints a running count of the answers.
import { Pool } from 'undici';

const WRITERS = 32;
const READERS = 32;
const BATCH = JSON.stringify(
  Array(20).fill({ type: 'tool.completed', data: { name: 'search', result: 'x'.repeat(200) } }),
);

const pool = new Pool(process.env.URL!, { connections: WRITERS + READERS });
const headers = { authorization: `Bearer ${process.env.KEY}`, 'content-type': 'application/json' };
const answered = { writes: 0, reads: 0 };

async function write(run: string): Promise<void> {
  const { statusCode, body } = await pool.request({ method: 'POST', path: `${run}/events`, headers, body: BATCH });
  await body.dump();
  if (statusCode === 200) answered.writes++;
}

async function read(path: string): Promise<void> {
  const { statusCode, body } = await pool.request({ method: 'GET', path, headers });
  await body.arrayBuffer();
  if (statusCode === 200) answered.reads++;
}

async function repeat(step: (round: number) => Promise<void>): Promise<never> {
  for (let round = 0; ; round++) await step(round);
}

for (let writer = 0; writer < WRITERS; writer++) void repeat(() => write(`/v1/runs/flood_${writer}`));
for (let reader = 0; reader < READERS; reader++) {
  const run = `/v1/runs/flood_${reader % WRITERS}`;
  const paths = [`${run}/events?limit=200`, run, '/v1/runs', '/v1/stats'];
  void repeat((round) => read(paths[(reader + round) % paths.length]!));
}
setInterval(() => console.log(JSON.stringify(answered)), 100);
