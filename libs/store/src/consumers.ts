import type { Sql } from './store.js';

export interface Consumers {
  persister: string;
  webhooks: string;
  hasEndpoints: boolean;
}

/** The names of the log's durable consumers that feed this database. */
export async function selectConsumers(sql: Sql): Promise<Consumers> {
  const [consumers] = await sql.query<Consumers>(
    `SELECT 'persister-' || id AS persister, 'webhooks-' || id AS webhooks,
            EXISTS (SELECT FROM runfeed.webhook_endpoints) AS "hasEndpoints"
     FROM runfeed.installation`,
  );
  return consumers!;
}
