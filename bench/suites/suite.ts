import type { Measurements } from '../measure.js';
import type { Target } from '../report.js';
import type { Scope } from '../systems/system.js';

/** One table. Each subject is a row, and starts all it needs afresh in every round. */
export interface Suite {
  title: string;
  subjects: Record<string, (scope: Scope, seconds: number) => Promise<Measurements>>;
  targets: Target[];
}
