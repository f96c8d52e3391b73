// A webhook endpoint as a process. A GET gives what it has seen since the last DELETE.
import { createServer } from 'node:http';

export interface Tally {
  count: number;
  outOfOrder: number;
  /** Milliseconds on the machine's monotonic clock, which processes share. */
  first: number;
  last: number;
  delays: number[];
}

const fresh = (): Tally => ({ count: 0, outOfOrder: 0, first: 0, last: 0, delays: [] });
const sequences = new Map<string, number>();
let tally = fresh();

function take(body: string): void {
  const { run_id, sequence, data } = JSON.parse(body) as { run_id: string; sequence: number; data: { sent?: number } };
  if (sequence !== (sequences.get(run_id) ?? 0) + 1) tally.outOfOrder++;
  sequences.set(run_id, sequence);
  tally.count++;
  tally.last = Number(process.hrtime.bigint()) / 1e6;
  tally.first ||= tally.last;
  if (data.sent) tally.delays.push(tally.last - data.sent);
}

createServer((request, response) => {
  if (request.method === 'DELETE') tally = fresh();
  if (request.method !== 'POST') return void response.end(JSON.stringify(tally));
  let body = '';
  request.setEncoding('utf8').on('data', (text: string) => (body += text));
  request.on('end', () => {
    take(body);
    response.writeHead(204).end();
  });
}).listen(Number(process.env.PORT), '127.0.0.1', () => console.log('listening'));
