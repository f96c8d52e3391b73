// Judges what the harness saw of a run against the guarantees.
import { crc32 } from 'node:zlib';

/** As much of an event as the checker needs; a million of them must fit in memory three times. */
export interface Sighting {
  sequence: number;
  /** `writer:n` for the n-th event that a writer emitted to the run. */
  mark: string | undefined;
  /** If the event ends the run: completed, failed or cancelled. */
  status: string | undefined;
  /** The code of a failure. */
  error: string | undefined;
  digest: number;
}

export const DESTINATIONS = ['sse', 'postgres', 'webhook'] as const;

/** How one place said that a run ended. */
export interface Ending {
  place: (typeof DESTINATIONS)[number] | 'api';
  status: string;
  sequence: number;
}

export interface RunRecord extends Record<(typeof DESTINATIONS)[number], Sighting[]> {
  id: string;
  /** By writer, how many of its events it was told are stored. */
  acknowledged: Record<string, number>;
  /** What went wrong that no history shows, such as a reader being refused. */
  complaints: string[];
  /** Each different answer of each place, in the order of their first sight. */
  endings: Ending[];
  /** Set for a run whose workers are retried until it completes. */
  task?: TaskRecord;
}

export interface TaskRecord {
  /** What one undisturbed attempt would have given. */
  expected: { text: string; prompts: string[] };
  /** The text of the run's summary, and the prompt of each stored question. */
  found?: { text: string; prompts: string[] };
}

export function sight(event: { sequence: number; type: string; data: unknown }): Sighting {
  const { sequence, type, data } = event;
  const mark = /^\w+:\d+/.exec((data as { text?: string }).text ?? '')?.[0];
  return {
    sequence,
    mark,
    status: /^run\.(completed|failed|cancelled)$/.exec(type)?.[1],
    error: type === 'run.failed' ? (data as { error?: { code?: string } }).error?.code : undefined,
    digest: crc32(JSON.stringify(event)),
  };
}

/** Passes over an event that is no ending. */
export function noteEnding(run: RunRecord, place: Ending['place'], seen: Pick<Sighting, 'status' | 'sequence'>) {
  if (!seen.status) return;
  const ending = { place, status: seen.status, sequence: seen.sequence };
  if (!run.endings.some((known) => known.place === place && agree(known, ending))) run.endings.push(ending);
}

const agree = (a: Ending, b: Ending) => a.status === b.status && a.sequence === b.sequence;

/** Every way in which a run broke a guarantee. */
export function violationsOf(run: RunRecord): string[] {
  const found = [...run.complaints, ...changesOfEnding(run), ...faultsOfTask(run)];
  // The limit is an hour, and the harness stops long before.
  if (run.postgres.at(-1)?.error === 'max_duration_exceeded') found.push('was failed for a duration it never reached');
  for (const destination of DESTINATIONS) {
    found.push(...faultsIn(run[destination], run.acknowledged).map((fault) => `${destination}: ${fault}`));
    const differs = run[destination].findIndex(({ digest }, at) => digest !== run.postgres[at]?.digest);
    if (differs >= 0 || run[destination].length !== run.postgres.length) {
      found.push(
        `${destination}: differs from postgres at event ${(differs >= 0 ? differs : run[destination].length) + 1}`,
      );
    }
  }
  return found.map((violation) => `${run.id} ${violation}`);
}

function faultsOfTask({ task, postgres }: RunRecord): string[] {
  if (!task) return [];
  const { expected, found = { text: '', prompts: [] } } = task;
  const faults = postgres.at(-1)?.status === 'completed' ? [] : ['was retried, and did not complete'];
  if (found.text !== expected.text) faults.push(`ended with the text "${found.text}", not "${expected.text}"`);
  for (const prompt of expected.prompts) {
    const times = found.prompts.filter((asked) => asked === prompt).length;
    if (times !== 1) faults.push(`asked "${prompt}" ${times} times`);
  }
  return faults;
}

function changesOfEnding({ endings: [first, ...later] }: RunRecord): string[] {
  const describe = ({ place, status, sequence }: Ending) => `${status} at ${sequence} (${place})`;
  return later
    .filter((ending) => !agree(first, ending))
    .map((ending) => `the ending changed from ${describe(first)} to ${describe(ending)}`);
}

function faultsIn(history: Sighting[], acknowledged: RunRecord['acknowledged']): string[] {
  const faults: string[] = [];
  const gap = history.findIndex(({ sequence }, at) => sequence !== at + 1);
  if (gap >= 0) faults.push(`sequence ${history[gap].sequence} where ${gap + 1} belongs`);

  const endings = history.filter(({ status }) => status).length;
  if (endings !== 1 || !history.at(-1)?.status) faults.push(`${endings} endings, where there must be one, and last`);

  const counts = new Map<string, number>();
  for (const { mark } of history) {
    if (!mark) continue;
    const [writer, n] = mark.split(':');
    const expected = (counts.get(writer) ?? 0) + 1;
    if (Number(n) !== expected)
      return [...faults, Number(n) < expected ? `${mark} is doubled` : `${writer}:${expected} is missing`];
    counts.set(writer, expected);
  }
  for (const [writer, count] of Object.entries(acknowledged)) {
    const stored = counts.get(writer) ?? 0;
    if (stored < count) faults.push(`${writer}:${stored + 1} was acknowledged and is missing`);
  }
  return faults;
}

/** Takes an acknowledged event out of every history and renumbers the rest, as a store that lost it would. */
export function plantLoss(run: RunRecord): RunRecord {
  const [writer, count] = Object.entries(run.acknowledged)[0];
  return tampered(run, (history) => history.filter(({ mark }) => mark !== `${writer}:${count}`));
}

/** Stores an event twice in every history, as a retry that went unnoticed would. */
export function plantRepeat(run: RunRecord): RunRecord {
  return tampered(run, (history) => history.toSpliced(2, 0, history[1]));
}

/** Has the API give another ending at some time, though every history is sound in the end. */
export function plantChangedEnding(run: RunRecord): RunRecord {
  const [{ status, sequence }] = run.endings;
  const changed = { ...run, endings: [...run.endings] };
  noteEnding(changed, 'api', { status: status === 'failed' ? 'completed' : 'failed', sequence });
  return changed;
}

function tampered(run: RunRecord, change: (history: Sighting[]) => Sighting[]): RunRecord {
  const history = change(run.postgres).map((sighting, at) => ({ ...sighting, sequence: at + 1 }));
  return { ...run, sse: history, postgres: history, webhook: history };
}
