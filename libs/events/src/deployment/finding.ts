// This module defines what the checks of a deployment report.

/** A problem that a check found in the servers or the settings. An error stops start-up, and a warning is logged. */
export interface Finding {
  severity: 'error' | 'warning';
  /** A short, stable name for what was checked, such as `postgres-version`. */
  check: string;
  /** What is wrong, in whole sentences. It never holds a password. */
  problem: string;
  /** What the operator can do about it, in whole sentences. */
  remedy: string;
}
