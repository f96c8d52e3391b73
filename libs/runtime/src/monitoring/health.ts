// This module tracks which of an app's tasks are starting or blocked.
import { probeWithTimeout } from './probe-timeout.js';

const SILENT_THREAD: HealthReport = { starting: [], blocked: ["the workers' thread does not answer"] };

/** A task counts as blocked while one of its steps has taken this many milliseconds. */
const LONGEST_STEP = 20_000;

const open = new Set<Health>();
const otherThreads: (() => Promise<HealthReport>)[] = [];

/** Collects what an app's workers say about their own progress, which `/readyz` reports. */
export class Health {
  private readonly notStarted = new Set<string>();
  private readonly blockedTasks = new Map<string, string>();
  private readonly steps = new Set<{ task: string; began: number }>();
  private onAllStarted: (() => void) | undefined;

  constructor() {
    open.add(this);
  }

  /** The reports of every app in this process, as one. */
  static async read(): Promise<HealthReport> {
    const fromThreads = await Promise.all(
      otherThreads.map(async (read) => (await probeWithTimeout(read)) ?? SILENT_THREAD),
    );
    const reports = [...[...open].map((health) => health.report()), ...fromThreads];
    return {
      starting: [...new Set(reports.flatMap(({ starting }) => starting))],
      blocked: [...new Set(reports.flatMap(({ blocked }) => blocked))],
    };
  }

  static include(otherThread: () => Promise<HealthReport>): void {
    otherThreads.push(otherThread);
  }

  /** The app is not ready until `worker` says that it runs. Call it while the app is being put together. */
  starting(worker: string): void {
    this.notStarted.add(worker);
  }

  running(worker: string): void {
    this.notStarted.delete(worker);
    if (this.notStarted.size === 0) this.onAllStarted?.();
  }

  /** Resolves when every worker runs or is blocked, or else after a moment. */
  async settled(): Promise<void> {
    if (this.notStarted.size > 0)
      await probeWithTimeout(() => new Promise<void>((resolve) => (this.onAllStarted = resolve)));
  }

  /** `task`, such as "trimming the log", cannot make progress. `/readyz` is open to all, so `reason` holds no secret. */
  blocked(task: string, reason: string): void {
    this.blockedTasks.set(task, reason);
    this.running(task);
  }

  unblocked(task: string): void {
    this.blockedTasks.delete(task);
  }

  /** Reports `task` as blocked if this step of it hangs, which no failure would show. */
  watch<T>(task: string, step: Promise<T>): Promise<T> {
    const entry = { task, began: performance.now() };
    this.steps.add(entry);
    return step.finally(() => this.steps.delete(entry));
  }

  close(): void {
    open.delete(this);
  }

  report(): HealthReport {
    const hung = [...this.steps].filter(({ began }) => performance.now() - began > LONGEST_STEP);
    return {
      starting: [...this.notStarted],
      blocked: [
        ...[...this.blockedTasks].map(([task, reason]) => `${task}: ${reason}`),
        ...hung.map(({ task }) => `${task}: no progress for over ${LONGEST_STEP / 1000} seconds`),
      ],
    };
  }
}

export interface HealthReport {
  /** The workers that do not run yet. */
  starting: string[];
  /** Each task that cannot make progress, with its reason. */
  blocked: string[];
}
