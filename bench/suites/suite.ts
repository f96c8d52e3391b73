import type { Measurements } from '../measure.js';
import type { Target } from '../report.js';
import type { Scope } from '../systems/system.js';

/** What the live suites can tell about where the CPU goes. */
export interface Diagnostics {
  /** Whether to report the CPU of each of a peer's processes too. */
  byProcess: boolean;
  /** A folder for CPU profiles of Runfeed's server and the agent. */
  profiles?: string;
}

export type Subject = (scope: Scope, seconds: number, diagnostics: Diagnostics) => Promise<Measurements>;

export type Row = [name: string, result: Measurements | Error];

/** One table. Each subject is a row, and starts all it needs afresh in every round. */
export interface Suite {
  title: string;
  subjects: Record<string, Subject>;
  /** Subjects that no target needs, and that run only when `--only` names them. */
  optional?: string[];
  /** In place of subjects: one round of rows that share their servers. It is given what `--only` names. */
  rows?: (only?: string[]) => Promise<Row[]>;
  targets: Target[];
}
