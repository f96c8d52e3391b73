import type { Command } from 'commander';

export function registerDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check the settings, and the NATS and Postgres that they name; changes nothing')
    .option('--json', 'print the report as JSON')
    .action(async (flags: { json?: boolean }) => (await import('../stack/doctor.js')).doctor(process.env, flags));
}
