// This module reads what a thread's runs have stored, and remembers what each new run needs to know of them.
import { LRUCache } from 'lru-cache';
import type { Client } from '#libs/client';
import { isObject, type Envelope, type JsonObject } from '#libs/events';
import { isRefusal, runPath, type ThreadRun } from './thread.js';

const RUNS_READ_AHEAD = 8;
const REMEMBERED_IDS = 200_000;

export interface Outline {
  messageIds: string[];
  /** By request id, its last asking. `isInterrupt` if it ended the run, and so is the agent's to resume. */
  questions: Map<string, { sequence: number; isOpen: boolean; isInterrupt: boolean }>;
}

/** Each run with its events so far, in order. A run that was deleted meanwhile has none. */
export async function* histories(client: Client, runs: ThreadRun[]): AsyncGenerator<[ThreadRun, Envelope[]]> {
  for (let at = 0; at < runs.length; at += RUNS_READ_AHEAD) {
    const some = runs.slice(at, at + RUNS_READ_AHEAD);
    yield* await Promise.all(some.map(async (run) => [run, await eventsOf(client, run)] as [ThreadRun, Envelope[]]));
  }
}

async function eventsOf(client: Client, { run_id }: ThreadRun): Promise<Envelope[]> {
  const events: Envelope[] = [];
  try {
    for (let after: number | null = 0; after !== null;) {
      const path: string = `${runPath(run_id)}/events?after=${after}`;
      const page = await client.request<{ data: Envelope[]; next_after: number | null }>('GET', path);
      events.push(...page.data);
      after = page.next_after;
    }
    return events;
  } catch (error) {
    if (isRefusal(error, 'run_not_found', 'history_gone')) return [];
    throw error;
  }
}

export function dataOf({ data }: Envelope): JsonObject {
  return isObject(data) ? data : {};
}

/** A run that has ended never changes, so a process reads it once however long its thread grows. */
export class Outlines {
  private readonly ended = new LRUCache<string, Outline>({
    maxSize: REMEMBERED_IDS,
    sizeCalculation: ({ messageIds, questions }) => 1 + messageIds.length + questions.size,
  });

  constructor(private readonly outline: (run: ThreadRun, events: Envelope[]) => Outline) {}

  async of(client: Client, tenant: string | undefined, runs: ThreadRun[]): Promise<Outline[]> {
    const keyOf = ({ run_id, created_at }: ThreadRun): string => JSON.stringify([tenant, run_id, created_at]);
    const outlines = new Map(runs.map((run) => [run, this.ended.get(keyOf(run))]));
    const unknown = runs.filter((run) => !outlines.get(run));
    for await (const [run, events] of histories(client, unknown)) {
      const outline = this.outline(run, events);
      outlines.set(run, outline);
      if (run.status !== 'running') this.ended.set(keyOf(run), outline);
    }
    return [...outlines.values()] as Outline[];
  }
}
