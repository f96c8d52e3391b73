// This module prints the CLI's lists, as a table or as JSON lines.
import { neutralise } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';

export interface OutputFlags extends ConnectionFlags {
  json?: boolean;
}

/** Prints rows in aligned columns, or with `json` each one whole on a line. */
export function printRows<Row>(
  rows: Row[],
  columns: Record<string, (row: Row) => unknown>,
  json: boolean | undefined,
): void {
  if (json) return rows.forEach((row) => console.log(JSON.stringify(row)));
  const cell = (value: unknown): string => neutralise(String(value ?? '').replace(/\s+/g, ' '));
  const lines = [Object.keys(columns), ...rows.map((row) => Object.values(columns).map((column) => cell(column(row))))];
  const widths = lines[0]!.map((_, at) => Math.max(...lines.map((line) => line[at]!.length)));
  for (const line of lines)
    console.log(
      line
        .map((text, at) => text.padEnd(widths[at]!))
        .join('  ')
        .trimEnd(),
    );
}
