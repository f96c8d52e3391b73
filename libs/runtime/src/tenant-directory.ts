// This module keeps tenants' settings and keys in memory, so that no request or event waits for Postgres to learn them.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '#libs/events';
import { selectTenantChanges, type Sql, type StoredKey, type TenantSettings } from '#libs/store';
import type { Logger } from './monitoring/logger.js';

const POLL_INTERVAL = 1_000;
/** The least time between two queries, however many callers ask for one. */
const QUERY_GAP = 50;

/** It trails Postgres by about a second, and keeps what it has while Postgres is away. */
export class TenantDirectory {
  private readonly tenants = new Map<string, TenantSettings>();
  private readonly keys = new Map<string, StoredKey>();
  private readonly listeners = new Set<() => void>();
  private revision = -1;
  private timer: NodeJS.Timeout | undefined;
  /** Settles when the next query may begin. */
  private turn: Promise<unknown> = Promise.resolve();
  private queued: Promise<void> | undefined;

  constructor(
    private readonly sql: Sql,
    private readonly logger: Pick<Logger, 'debug'>,
    private readonly options: { withKeys: boolean },
  ) {}

  /** Nothing for a tenant that has no settings. A change gives a new object. */
  get(id: string): TenantSettings | undefined {
    return this.tenants.get(id);
  }

  all(): Iterable<TenantSettings> {
    return this.tenants.values();
  }

  /** Nothing for a key that is revoked. */
  key(id: string): StoredKey | undefined {
    return this.keys.get(id);
  }

  /** Gives the function that stops listening. */
  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Resolves once it holds all that was committed before the call. Callers that wait together share one query. */
  refresh(): Promise<void> {
    if (this.queued) return this.queued;
    const loading = this.turn.then(() => {
      this.queued = undefined;
      return this.load();
    });
    this.turn = loading.catch(() => undefined).then(() => sleep(QUERY_GAP, undefined, { ref: false }));
    return (this.queued = loading);
  }

  /** The same, for a caller that can leave a failure to the next poll. */
  tryRefresh(): Promise<void> {
    return this.refresh().catch((error: unknown) =>
      this.logger.debug({ error: messageOf(error) }, 'cannot read the tenants; will retry'),
    );
  }

  async start(): Promise<void> {
    await this.refresh();
    this.timer = setInterval(() => void this.tryRefresh(), POLL_INTERVAL).unref();
  }

  close(): void {
    clearInterval(this.timer);
  }

  private async load(): Promise<void> {
    const changes = await selectTenantChanges(this.sql, this.revision, this.options.withKeys);
    if (changes.revision === this.revision) return;
    this.revision = changes.revision;
    if (changes.complete) {
      this.tenants.clear();
      this.keys.clear();
    }
    for (const tenant of changes.tenants) this.tenants.set(tenant.id, tenant);
    for (const key of changes.keys) {
      if (key.revoked) this.keys.delete(key.id);
      else this.keys.set(key.id, key);
    }
    for (const listener of this.listeners) listener();
  }
}
