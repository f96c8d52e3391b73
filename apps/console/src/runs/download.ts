// This module saves a run's events as an NDJSON file, which `runfeed publish` takes back.
import { ClientError } from '#libs/client';
import { parseJson, stringifyJson } from '#libs/events';
import { API_URL } from '../session.js';
import { storedKey } from '../stored-key.js';

interface EventPage {
  data: unknown[];
  next_after: number | null;
}

/** Of a run that is still going, the file has the events so far. */
export async function downloadRun(tenant: string, runId: string): Promise<void> {
  const pieces: string[] = [];
  for (let after: number | null = 0; after !== null;) {
    const page = await readPage(tenant, runId, after);
    pieces.push(page.data.map((event) => `${stringifyJson(event)}\n`).join(''));
    after = page.next_after;
  }
  const link = document.createElement('a');
  link.href = URL.createObjectURL(new Blob(pieces, { type: 'application/x-ndjson' }));
  // A name that a shell takes as it is, and not for a flag.
  link.download = `${runId.replace(/^[.-]|[^\p{L}\p{N}._-]/gu, '_')}.ndjson`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** The client's own parser would round long decimals and reorder keys such as "2" and "1". */
async function readPage(tenant: string, runId: string, after: number): Promise<EventPage> {
  const response = await fetch(`${API_URL}/v1/runs/${encodeURIComponent(runId)}/events?coalesce=0&after=${after}`, {
    headers: { authorization: `Bearer ${storedKey()}`, 'runfeed-tenant': tenant },
  });
  if (response.ok) return parseJson(await response.text(), Infinity) as EventPage;
  const problem = (await response.json().catch(() => undefined)) as object | undefined;
  throw new ClientError({ ...problem, status: response.status });
}
