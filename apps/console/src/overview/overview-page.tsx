// This module is the page that shows what is failing and what it costs, for a period and labels.
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { linkTo } from '../route.js';
import { count, duration, moment, score } from '../shared/format.js';
import { queryOf, usePoll } from '../shared/requests.js';
import { Alert } from '../shared/widgets.js';
import { FailingTools, Outcomes, Timing, TokensByModel, type ChartProps, type RunFilters } from './charts.js';
import { CostByLabel, CostByModel, TotalCost } from './costs.js';
import { Errors } from './errors.js';
import { compact, durationOrNothing, exact, NOTHING, percent, sum } from './format.js';
import { Patterns } from './marks.js';
import { Metric, Panel } from './panel.js';
import { periodProblem } from './period.js';
import { SelectionForm, selectionOf } from './selection.js';
import type { Stats } from './stats.js';

const REFRESH_INTERVAL = 10_000;

export function OverviewPage({ query }: { query: URLSearchParams }): VNode {
  const selection = selectionOf(query);
  const problem = periodProblem(selection.since, selection.until);
  return (
    <main class="overview" tabIndex={-1}>
      <Patterns />
      <header>
        <h1>Overview</h1>
        <SelectionForm selection={selection} />
      </header>
      {/* With the key, one selection's metrics are never shown under another. */}
      {problem ? <Alert message={problem} /> : <Report key={String(query)} query={query} />}
    </main>
  );
}

function Report({ query }: { query: URLSearchParams }): VNode {
  // Read again on every refresh, so that a period that ends now moves on.
  const selection = selectionOf(query);
  const labels = selection.labels.map((label): [string, string] => ['label', label]);
  const queryWith = (filters: RunFilters): string =>
    queryOf([...Object.entries({ since: selection.since, until: selection.until, ...filters }), ...labels]);
  const grouping = selection.group && `&${queryOf([['group_by', `label:${selection.group}`]])}`;
  const { data: stats, error } = usePoll<Stats>(`/v1/stats?${queryWith({})}${grouping}`, REFRESH_INTERVAL);
  const loadedAt = useMemo(() => new Date().toISOString(), [stats]);
  const linkToRuns: ChartProps['linkToRuns'] = (filters) => linkTo('runs', undefined, queryWith(filters));

  return (
    <>
      <Alert message={error} />
      {!stats && !error && <p class="empty">Loading…</p>}
      {stats && error && <p class="muted">What follows is as of {moment(loadedAt)}.</p>}
      {stats?.catching_up && <p class="muted">Some runs are still being counted, so these metrics may be low.</p>}
      {stats?.runs.total === 0 && !error && !stats.catching_up && (
        <div class="chart-panel empty">
          <h2>No runs started in this period{labels.length > 0 && ' with these labels'}</h2>
          <p>
            Choose a longer period, or <a href={linkTo('runs')}>start a run</a>.
          </p>
        </div>
      )}
      {stats && stats.runs.total > 0 && (
        <>
          <Totals stats={stats} linkToRuns={linkToRuns} />
          <Outcomes stats={stats} linkToRuns={linkToRuns} />
          <div class="chart-pair">
            <FailingTools stats={stats} linkToRuns={linkToRuns} />
            <TokensByModel stats={stats} linkToRuns={linkToRuns} />
          </div>
          <div class="chart-pair">
            <CostByModel stats={stats} linkToRuns={linkToRuns} />
            {selection.group && <CostByLabel label={selection.group} stats={stats} linkToRuns={linkToRuns} />}
          </div>
          <div class="chart-pair">
            <Timing of="duration_ms" stats={stats} linkToRuns={linkToRuns} />
            <Timing of="time_to_first_token_ms" stats={stats} linkToRuns={linkToRuns} />
          </div>
          {stats.runs.failed > 0 && (
            <Errors filters={queryWith({})} interval={REFRESH_INTERVAL} linkToRuns={linkToRuns} />
          )}
        </>
      )}
      {stats && <WebhookBacklog {...stats.webhooks} />}
    </>
  );
}

function Totals({ stats, linkToRuns }: ChartProps): VNode {
  const { runs, usage, models, feedback, duration_ms, time_to_first_token_ms } = stats;
  const input = usage?.input_tokens ?? sum(models.map((model) => model.input_tokens));
  const output = usage?.output_tokens ?? sum(models.map((model) => model.output_tokens));
  return (
    <dl class="totals">
      <Metric name="Runs" value={exact(runs.total)}>
        <a href={linkToRuns({ status: 'running' })}>{exact(runs.running)} still running</a>
      </Metric>
      <Metric name="Failure rate" value={percent(runs.failed, runs.total - runs.running)} isBad={runs.failed > 0}>
        <a href={linkToRuns({ status: 'failed' })}>{count(runs.failed, 'failed run')}</a>
      </Metric>
      <Metric name="Tokens" value={compact(input + output)}>
        {compact(input)} in, {compact(output)} out
      </Metric>
      <TotalCost stats={stats} />
      {feedback && (
        <Metric name="Feedback, mean" value={feedback.mean === null ? NOTHING : score(feedback.mean)}>
          {count(feedback.count, 'score')}, 0 to 1
        </Metric>
      )}
      <Metric name="Duration, p50" value={durationOrNothing(duration_ms.p50)}>
        p95 {durationOrNothing(duration_ms.p95)}
      </Metric>
      <Metric name="First token, p50" value={durationOrNothing(time_to_first_token_ms.p50)}>
        p95 {durationOrNothing(time_to_first_token_ms.p95)}
      </Metric>
    </dl>
  );
}

function WebhookBacklog({ pending, dead_letters, oldest_pending_at }: Stats['webhooks']): VNode {
  const wait = oldest_pending_at ? duration(Math.max(0, Date.now() - Date.parse(oldest_pending_at))) : NOTHING;
  return (
    <Panel title="Webhook backlog now" action={<a href={linkTo('webhooks')}>Open webhooks</a>}>
      <dl class="backlog">
        <Metric name="Pending" value={exact(pending)}>
          Runs with events to deliver
        </Metric>
        <Metric name="Longest wait" value={wait}>
          Of the oldest such event
        </Metric>
        <Metric name="Dead letters" value={exact(dead_letters)} isBad={dead_letters > 0}>
          Given up on, until replayed
        </Metric>
      </dl>
    </Panel>
  );
}
