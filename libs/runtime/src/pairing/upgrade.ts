// This module lets writers pack deltas once the apps that cannot read them are gone, and keeps those from coming back.
import type { LogIdentity, RunLog } from '#libs/log';
import { deleteInstallation, hasRuns, isOlderAppConnected, type PairingRecord, type Sql } from '#libs/store';
import type { Logger } from '../monitoring/logger.js';

/** Several checks of the pairing, so that an older app that went unseen has met the fence before a record is packed. */
const FENCE_DELAY = 4_000;

/** Whether no app has used the log or the database, and no older one is about to. Such a pair packs from the start. */
export async function isNewDeployment(sql: Sql, identity: LogIdentity, record: PairingRecord): Promise<boolean> {
  if (record.logId !== null || identity.databaseIds.length > 0) return false;
  return !(await hasRuns(sql)) && !(await isOlderAppConnected(sql));
}

/** Takes a log to `fenced` when no older app has been seen for the grace period, and then to `packed`. */
export class Upgrade {
  private quietSince: number | undefined;
  private fencedSince: number | undefined;
  private waiting = false;

  constructor(
    private readonly log: RunLog,
    private readonly sql: Sql,
    private readonly logger: Logger,
    private readonly graceSeconds: number,
  ) {}

  /** Call this after each check that finds the two paired. */
  async advance({ logId, stage }: LogIdentity, { databaseId, installationId }: PairingRecord): Promise<void> {
    // The first release ignores the fence, but its workers cannot start without this row.
    if (stage && installationId !== null) await deleteInstallation(this.sql);
    if (stage === 'packed' || !logId) return this.restart();
    // The database remembers the fence, so a log that was wiped, restored or edited gets it back at once.
    if (!stage && installationId === null) return this.fence(logId, databaseId);
    if (await this.seesOlderApp()) return this.restart();

    const now = performance.now();
    if (!stage) {
      if (now - (this.quietSince ??= now) >= this.graceSeconds * 1000) await this.fence(logId, databaseId);
    } else if (now - (this.fencedSince ??= now) >= FENCE_DELAY) {
      await this.log.identity.write(logId, databaseId, 'packed');
      this.logger.info('the upgrade is complete: deltas are packed in the log');
    }
  }

  /** Time in which older apps could not be looked for does not count. */
  restart(): void {
    this.quietSince = this.fencedSince = undefined;
  }

  private async fence(logId: string, databaseId: string): Promise<void> {
    this.restart();
    await this.log.identity.write(logId, databaseId, 'fenced');
    this.logger.info('the log is closed to apps of older releases');
  }

  private async seesOlderApp(): Promise<boolean> {
    const seen = await isOlderAppConnected(this.sql);
    if (seen && !this.waiting) this.logger.info('deltas stay unpacked while an older app is connected to Postgres');
    return (this.waiting = seen);
  }
}
