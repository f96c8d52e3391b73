import { Argument, type Command } from 'commander';
import { APP_NAMES, loadApp, type AppName } from '../stack/apps.js';
import { Lifecycle } from '../stack/lifecycle.js';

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
