// This module keeps a recurring task from overlapping with itself.

/** Runs work one pass at a time. All requests made during a pass are served by a single pass after it. */
export class SerialTask {
  private last: Promise<void> = Promise.resolve();
  private queued = false;

  constructor(
    private readonly work: () => Promise<void>,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Resolves after a pass that began later than this call. Never rejects. */
  request(): Promise<void> {
    if (this.queued) return this.last;
    this.queued = true;
    return (this.last = this.last
      .then(() => {
        this.queued = false;
        return this.work();
      })
      .catch(this.onError));
  }
}
