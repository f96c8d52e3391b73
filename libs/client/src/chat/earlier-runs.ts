/** This module finds the earlier part of a message that a run continues, as after a tool's approval. */
import type { Http } from '../http.js';
import { chatLabel, getJson } from './requests.js';
import type { UiChunk } from './run-chunks.js';

/** How many of the chat's latest runs are considered. */
const LATEST = 50;
const ENDINGS = ['finish', 'abort', 'error'];

/**
 * The SDK builds a resumed message from nothing, so it needs the chunks of the runs before `runId` that wrote the same
 * message. Returns those, without their endings.
 */
export async function earlierChunks(
  http: Http,
  chatId: string,
  runId: string,
  signal?: AbortSignal,
): Promise<UiChunk[]> {
  const page = (id: string, query: string): Promise<{ data: UiChunk[]; next_after: number | null }> =>
    getJson(http, `/v1/runs/${encodeURIComponent(id)}/events?format=ai-sdk&${query}`, signal, [id]);
  const messageIdOf = async (id: string): Promise<string | undefined> =>
    (await page(id, 'limit=20')).data.find(({ type }) => type === 'start')?.messageId;

  const messageId = await messageIdOf(runId);
  if (messageId === undefined || messageId === runId) return [];
  const path = `/v1/runs?${chatLabel(chatId)}&limit=${LATEST}`;
  const newestFirst = (await getJson<{ data: { run_id: string }[] }>(http, path, signal)).data.map((run) => run.run_id);

  let chunks: UiChunk[] = [];
  for (const earlier of newestFirst.slice(newestFirst.indexOf(runId) + 1)) {
    if ((await messageIdOf(earlier)) !== messageId) break;
    const ofRun: UiChunk[] = [];
    for (let after: number | null = 0; after !== null;) {
      const { data, next_after } = await page(earlier, `limit=1000&after=${after}`);
      ofRun.push(...data.filter(({ type }) => !ENDINGS.includes(type)));
      after = next_after;
    }
    chunks = [...ofRun, ...chunks];
  }
  return chunks;
}
