// This module describes the answer of `GET /v1/stats`.
import type { RunStatus } from '#libs/client';

export type RunCounts = Record<RunStatus | 'total', number>;

export interface Percentiles {
  p50: number | null;
  p95: number | null;
}

export interface RunMetrics {
  runs: RunCounts;
  duration_ms: Percentiles;
  time_to_first_token_ms: Percentiles;
}

export interface Bucket extends RunMetrics {
  start: string;
}

export interface ModelStats {
  model: string | null;
  runs: number;
  input_tokens: number;
  output_tokens: number;
  cached_input_tokens: number;
  cache_write_tokens: number;
  reasoning_tokens: number;
  cost_usd?: number | null;
}

export interface GroupMetrics {
  runs: number;
  /** Null if any part has no price. */
  cost_usd: number | null;
  /** Of the parts that have a price. */
  known_cost_usd: number;
  feedback: { count: number; mean: number | null };
}

export interface ToolStats {
  name: string;
  calls: number;
  failures: number;
}

export interface Stats extends RunMetrics, Partial<Omit<GroupMetrics, 'runs'>> {
  since: string;
  until: string;
  bucket_seconds: number;
  catching_up: boolean;
  buckets: Bucket[];
  /** A server of an earlier release, which may answer during an upgrade, leaves it out. */
  usage?: Omit<ModelStats, 'model' | 'runs' | 'cost_usd'>;
  models: ModelStats[];
  groups?: (GroupMetrics & { value: string | null })[];
  other_groups?: GroupMetrics | null;
  tools: ToolStats[];
  webhooks: { pending: number; dead_letters: number; oldest_pending_at: string | null };
}
