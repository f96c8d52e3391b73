import { Argument, type Command } from 'commander';
import { APP_NAMES, loadApp, type AppName } from '../stack/apps.js';
import { Lifetime } from '../stack/lifetime.js';

export function registerServe(program: Command): void {
  program
    .command('serve')
    .description('run one app against NATS_URL and DATABASE_URL')
    .addArgument(new Argument('<app>').choices(APP_NAMES))
    .action((name: AppName) =>
      Lifetime.run(async (lifetime) => {
        const { checkBeforeStart, loadSettings } = await import('#libs/runtime');
        const settings = loadSettings(process.env);
        const [start] = await lifetime.unlessStopped(Promise.all([loadApp(name), checkBeforeStart(name, settings)]));
        const app = await lifetime.unlessStopped(start(settings));
        lifetime.defer(name, () => app.close());
      }),
    );
}
