import { crc32 } from 'node:zlib';

/** As much of an event as the checker needs; a million of them must fit in memory three times. */
export interface Sighting {
  sequence: number;
  /** `writer:n` for the n-th event that a writer emitted to the run. */
  mark: string | undefined;
  ends: boolean;
  digest: number;
}

export const DESTINATIONS = ['sse', 'postgres', 'webhook'] as const;

export interface RunRecord extends Record<(typeof DESTINATIONS)[number], Sighting[]> {
  id: string;
  /** By writer, how many of its events it was told are stored. */
  acknowledged: Record<string, number>;
  /** What went wrong that no history shows, such as a reader being refused. */
  complaints: string[];
}

export function sight(event: { sequence: number; type: string; data: unknown }): Sighting {
  const { sequence, type, data } = event;
  const mark = /^\w+:\d+/.exec((data as { text?: string }).text ?? '')?.[0];
  return {
    sequence,
    mark,
    ends: /^run\.(completed|failed|cancelled)$/.test(type),
    digest: crc32(JSON.stringify(event)),
  };
}

/** Every way in which a run broke a guarantee. */
export function violationsOf(run: RunRecord): string[] {
  const found = [...run.complaints];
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

function faultsIn(history: Sighting[], acknowledged: RunRecord['acknowledged']): string[] {
  const faults: string[] = [];
  const gap = history.findIndex(({ sequence }, at) => sequence !== at + 1);
  if (gap >= 0) faults.push(`sequence ${history[gap].sequence} where ${gap + 1} belongs`);

  const endings = history.filter(({ ends }) => ends).length;
  if (endings !== 1 || !history.at(-1)?.ends) faults.push(`${endings} endings, where there must be one, and last`);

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

function tampered(run: RunRecord, change: (history: Sighting[]) => Sighting[]): RunRecord {
  const history = change(run.postgres).map((sighting, at) => ({ ...sighting, sequence: at + 1 }));
  return { ...run, sse: history, postgres: history, webhook: history };
}
