import { percentile, type Measurements } from './measure.js';

/** Each subject's measurements from every round, or why it has none. */
export type Results = Map<string, Measurements[] | Error>;

export type Medians = (subject: string, measurement: string) => number;

export interface Target {
  what: string;
  value(of: Medians): number;
  atLeast?: number;
  atMost?: number;
}

export function show(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

/** A Markdown table of medians, each with the lowest and highest round. */
export function printTable(title: string, results: Results): void {
  const rounds = [...results.values()].flatMap((result) => (result instanceof Error ? [] : result));
  const names = [...new Set(rounds.flatMap(Object.keys))];
  const row = (cells: string[]): void => console.log(`| ${cells.join(' | ')} |`);
  console.log(`\n### ${title}\n`);
  row(['', ...names]);
  row(['---', ...names.map(() => '---')]);
  for (const [subject, result] of results) {
    row([
      subject,
      ...(result instanceof Error ? [`failed: ${result.message}`] : names.map((name) => cell(result, name))),
    ]);
  }
}

/** Gives whether none was missed. A target whose subjects were not measured is passed over. */
export function printTargets(targets: Target[], results: Results): boolean {
  const medians: Medians = (subject, measurement) => {
    const result = results.get(subject);
    return Array.isArray(result) ? percentile(valuesOf(result, measurement), 0.5) : NaN;
  };
  const targetsMet = targets.map(({ what, value, atLeast = -Infinity, atMost = Infinity }) => {
    const got = value(medians);
    if (Number.isNaN(got)) return true;
    const met = got >= atLeast && got <= atMost;
    const wanted = atMost === Infinity ? `at least ${show(atLeast)}` : `at most ${show(atMost)}`;
    console.log(`\n${met ? 'Met' : 'MISSED'}: ${what} is ${show(got)}; the target is ${wanted}.`);
    return met;
  });
  return targetsMet.every(Boolean);
}

function cell(rounds: Measurements[], name: string): string {
  const values = valuesOf(rounds, name);
  if (values.length === 0) return '';
  const range = values.length > 1 ? ` (${show(Math.min(...values))}–${show(Math.max(...values))})` : '';
  return show(percentile(values, 0.5)) + range;
}

function valuesOf(rounds: Measurements[], name: string): number[] {
  return rounds.flatMap((measurements) => measurements[name] ?? []);
}
