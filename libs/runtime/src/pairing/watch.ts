// This module keeps a running app from working on a log or a database that is not the one it was paired with.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '#libs/events';
import type { LogOptions, RunLog } from '#libs/log';
import { answerForLog, selectPairing, type PairingRecord, type Sql, type Store } from '#libs/store';
import type { Health } from '../monitoring/health.js';
import type { Logger } from '../monitoring/logger.js';
import type { Settings } from '../settings.js';
import { CHECK_INTERVAL, connectLog, pair, type Pair } from './pair.js';
import { checkPair, databaseChanged, isPaired, WrongPair } from './rules.js';
import type { Upgrade } from './upgrade.js';

const TASK = 'using the log and the database';

interface Parts {
  log: RunLog;
  store: Store;
  settings: Settings;
  logger: Logger;
  health: Health;
}

/** While the pair is wrong the log counts as away, so nothing is read, written or trimmed. A wiped log is paired anew. */
export class PairingWatch {
  private readonly stopping = new AbortController();
  private reported: string | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly logOptions: LogOptions,
    private readonly paired: Pair,
    private readonly upgrade?: Upgrade,
  ) {
    parts.log.identity.expect(paired.logId);
    parts.store.checkConnections((sql) => this.ownRecord(sql));
    void this.run();
  }

  close(): void {
    this.stopping.abort();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    while (await sleep(CHECK_INTERVAL, true, { signal, ref: false }).catch(() => false)) {
      await this.check().catch((error: unknown) => signal.aborted || this.report(error));
    }
  }

  private async check(): Promise<void> {
    const { log, store, settings, health, logger } = this.parts;
    // The log is read second, so that an answer is about a time after the question.
    const record = await this.ownRecord(store);
    const identity = await log.identity.confirm();
    let logId = record.logId;
    if (logId === null || !isPaired(identity, record)) {
      log.identity.expectNone();
      checkPair(identity, record, settings);
      logId = await this.pairAgain();
    } else {
      if (record.asked > record.answered) await answerForLog(store, logId, record.asked);
      await this.upgrade?.advance(identity, record).catch((error: unknown) => {
        this.upgrade?.restart();
        logger.warn({ error: messageOf(error) }, 'cannot complete the upgrade; will retry');
      });
    }
    log.identity.expect(logId);
    if (log.connected && !this.reported) return;
    await log.identity.confirm();
    health.unblocked(TASK);
    if (this.reported) logger.info('the log and the database are a pair again');
    this.reported = undefined;
  }

  /** On a connection of its own, since the app's is held. */
  private async pairAgain(): Promise<string> {
    const { store, settings } = this.parts;
    const log = await connectLog(this.logOptions, Promise.resolve(store), settings);
    return (await pair(log, store, settings, this.stopping.signal).finally(() => log.close())).logId;
  }

  private async ownRecord(sql: Sql): Promise<PairingRecord> {
    const record = await selectPairing(sql);
    if (record.databaseId === this.paired.databaseId) return record;
    const error = databaseChanged();
    this.report(error);
    throw error;
  }

  private report(error: unknown): void {
    const { log, logger, health } = this.parts;
    this.upgrade?.restart();
    if (!(error instanceof WrongPair)) {
      // A server that is away is logged as an outage, so this matters only while it keeps the log held.
      const level = log.identity.held ? 'warn' : 'debug';
      return logger[level]({ error: messageOf(error) }, 'cannot check the pairing; will retry');
    }
    log.identity.expectNone();
    health.blocked(TASK, error.problem);
    if (this.reported !== error.message) logger.error(error.message);
    this.reported = error.message;
  }
}
