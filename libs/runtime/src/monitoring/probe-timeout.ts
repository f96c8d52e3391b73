// This module limits how long a health check or a metric may take.

const PROBE_TIMEOUT = 1_500;

/** The answer, or nothing if it fails or is late: health routes must answer while a server hangs. */
export function probeWithTimeout<T>(ask: () => T | Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), PROBE_TIMEOUT);
    void Promise.resolve()
      .then(ask)
      .then(resolve, () => resolve(undefined))
      .finally(() => clearTimeout(timer));
  });
}
