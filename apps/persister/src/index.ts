// This module starts the persister, the app that copies events from the log to Postgres. An event passes persister.ts
// and then persist-batch.ts; the folders hold its background jobs.
import { Module } from '@nestjs/common';
import { LogConsumers, runApp, SetAsideMessages, type RunningApp, type Settings } from '#libs/runtime';
import { ArchiveCalls } from './archive-calls.js';
import { Eraser } from './erasure/eraser.js';
import { Persister } from './persister.js';
import { KeepAliveCalls } from './timeouts/keep-alive-calls.js';
import { Reaper } from './timeouts/reaper.js';
import { WaitingRuns } from './timeouts/waiting-runs.js';
import { Restorer } from './recovery/restorer.js';
import { Trimmer } from './retention/trimmer.js';
import { StatsRefresher } from './stats-refresher.js';

@Module({
  providers: [
    LogConsumers,
    SetAsideMessages,
    Restorer,
    Persister,
    Reaper,
    WaitingRuns,
    KeepAliveCalls,
    ArchiveCalls,
    Trimmer,
    Eraser,
    StatsRefresher,
  ],
})
class PersisterModule {}

export function startPersister(settings: Settings): Promise<RunningApp> {
  const listen = { port: settings.opsPort, setting: 'RUNFEED_OPS_PORT' };
  return runApp({ name: 'persister', module: PersisterModule, listen, needsPostgres: true }, settings);
}
