// This module declares the commands that run and check the servers: `up`, `serve` and `doctor`.
import { Argument, type Command } from 'commander';
import { APP_NAMES, loadApp, type AppName } from '../stack/apps.js';
import { Lifecycle } from '../stack/lifecycle.js';

export function registerUp(program: Command): void {
  program
    .command('up')
    .description('run all three apps, on an embedded NATS and Postgres unless NATS_URL and DATABASE_URL are set')
    .action(async () => (await import('../stack/up.js')).up(process.env));
}

export function registerServe(program: Command): void {
  program
    .command('serve')
    .description('run one app against NATS_URL and DATABASE_URL')
    .addArgument(new Argument('<app>').choices(APP_NAMES))
    .action((name: AppName) =>
      Lifecycle.run(async (lifecycle) => {
        const { checkBeforeStart, loadSettings } = await import('#libs/runtime');
        const settings = loadSettings(process.env);
        const [start] = await lifecycle.unlessStopped(Promise.all([loadApp(name), checkBeforeStart(name, settings)]));
        const app = await lifecycle.unlessStopped(start(settings));
        lifecycle.defer(name, () => app.close());
      }),
    );
}

export function registerDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check the settings, and the NATS and Postgres that they name; changes nothing')
    .option('--json', 'print the report as JSON')
    .action(async (flags: { json?: boolean }) => (await import('../stack/doctor.js')).doctor(process.env, flags));
}
