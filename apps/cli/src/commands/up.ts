import type { Command } from 'commander';

export function registerUp(program: Command): void {
  program
    .command('up')
    .description('run all three apps, on an embedded NATS and Postgres unless NATS_URL and DATABASE_URL are set')
    .action(async () => (await import('../stack/up.js')).up(process.env));
}
