// This module adds up what the instances count against tenants' limits.
import { keyText, type RunKey } from '#libs/events';
import type { Sql } from '../sql.js';

/** What one instance has counted since its last report. */
export interface UsageReport {
  tenant: string;
  bytes: number;
  requests: number;
  /** The runs that it let begin, and has not seen stored. Without this, running runs are not counted. */
  begun?: RunKey[];
}

export interface UsageTotals {
  tenant: string;
  /** Of the day. */
  bytes: number;
  /** Of all time. */
  requests: number;
  running: number;
  /** Those of `begun` that are stored, and so are in `running` unless they have ended. */
  stored: RunKey[];
}

/** Adds the reports, and gives the totals of all instances. A tenant that has been erased gets none. */
export function reportUsage(sql: Sql, day: string, reports: UsageReport[]): Promise<UsageTotals[]> {
  const rows = reports.map((report) => ({ ...report, begun: report.begun?.map(keyText) }));
  return sql.query(
    `WITH report AS (
       SELECT * FROM jsonb_to_recordset($2) AS r (tenant text, bytes bigint, requests bigint, begun text[])
     ), total AS (
       INSERT INTO runfeed.tenant_usage AS kept (tenant, day, bytes, requests)
       SELECT tenant, $1::date, bytes, requests FROM report WHERE tenant IN (SELECT id FROM runfeed.tenants)
       ORDER BY tenant -- Instances lock rows in the same order.
       ON CONFLICT (tenant) DO UPDATE SET
         day = greatest(kept.day, excluded.day),
         bytes = excluded.bytes + CASE WHEN kept.day < excluded.day THEN 0 ELSE kept.bytes END,
         requests = kept.requests + excluded.requests
       RETURNING tenant, bytes, requests
     )
     SELECT total.*,
            (SELECT count(*) FROM runfeed.runs
             WHERE begun IS NOT NULL AND runs.tenant = report.tenant AND status = 'running') AS running,
            ARRAY(SELECT run_id FROM runfeed.runs WHERE run_id = ANY (begun)) AS stored
     FROM total JOIN report USING (tenant)`,
    [day, JSON.stringify(rows)],
  );
}
