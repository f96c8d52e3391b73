// This module is the view of one run.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { linkTo, useRoute } from '../route.js';
import { useSession } from '../session.js';
import { useAction, usePoll } from '../shared/requests.js';
import { SourceSwitch } from '../shared/source-switch.js';
import { Alert } from '../shared/widgets.js';
import { downloadRun } from './download.js';
import { FeedbackList, RateButton } from './feedback.js';
import { Metrics } from './metrics.js';
import { Output } from './output.js';
import { Questions } from './question.js';
import { RawEvents } from './raw-events.js';
import { RunHeader } from './run-header.js';
import { shownStatus, summaryPath, type RunSummary } from './run-status.js';
import { Timeline } from './timeline.js';
import { useRun } from './use-run.js';

const ABSENCES: Record<string, string> = {
  deleted: 'This run was deleted.',
  'not found': 'There is no run with this id. If one starts, it appears here.',
};

export function RunDetail({ id }: { id: string }): VNode {
  const { run, events, actors } = useRun(id);
  // Labels are in none of a run's events, and a stream waits for a run that does not exist.
  const summary = usePoll<RunSummary>(summaryPath(id));
  useEffect(() => void (run.started_at && !summary.data && summary.refresh()), [run.started_at]);
  const status = shownStatus(run, summary);
  const { query } = useRoute();
  const [chosenTab, setTab] = useState<'timeline' | 'events'>();
  const [asSource, setAsSource] = useState(false);
  const { may } = useSession();
  const [ratings, setRatings] = useState(0);
  // In a chat, an answer that names no id of its own has the run's.
  const textOf = (messageId: string): string | undefined =>
    messageId === id
      ? run.text
      : run.messages.find(({ context, text }) => text && context.message_id === messageId)?.text;
  const spans = run.steps.length + run.tools.length;
  const tab = chosenTab ?? (spans > 0 ? 'timeline' : 'events');
  const header = <RunHeader id={id} run={run} status={status} summary={summary} />;
  if (status === 'deleted' || (run.sequence === 0 && status !== 'running')) {
    return (
      <div class="run">
        {header}
        {ABSENCES[status] && (
          <p class="empty">
            {ABSENCES[status]} <a href={linkTo('runs', undefined, query)}>Show the list of runs</a>
          </p>
        )}
      </div>
    );
  }
  return (
    <div class="run">
      {header}
      {run.started_at && (
        <div class="run-bar">
          <Metrics run={run} events={events} summary={summary.data} />
          <SourceSwitch asSource={asSource} onChange={setAsSource} />
          {may('answer') && <RateButton runId={id} onRated={() => setRatings(ratings + 1)} />}
          <Download id={id} />
        </div>
      )}
      <Output run={run} events={events} actors={actors} asSource={asSource}>
        <FeedbackList key={ratings} runId={id} textOf={textOf} />
      </Output>
      <Questions runs={[{ run_id: id, asked: run.asked }]} />
      <section class="inspector" aria-label="Timeline and events">
        <div class="tabs">
          <button aria-pressed={tab === 'timeline'} onClick={() => setTab('timeline')}>
            Timeline <span class="muted">{spans.toLocaleString()}</span>
          </button>
          <button aria-pressed={tab === 'events'} onClick={() => setTab('events')}>
            Events <span class="muted">{events.length.toLocaleString()}</span>
          </button>
        </div>
        {tab === 'timeline' ? <Timeline run={run} /> : <RawEvents run={run} events={events} />}
      </section>
    </div>
  );
}

function Download({ id }: { id: string }): VNode {
  const { tenant } = useSession();
  const action = useAction();
  // It is not disabled while busy, which would take the keyboard's focus from it.
  const download = (): void => void (action.busy || action.run(() => downloadRun(tenant, id)));
  return (
    <>
      <button title="Save this run's events as NDJSON" aria-busy={action.busy} onClick={download}>
        {action.busy ? 'Downloading…' : 'Download'}
      </button>
      <Alert message={action.error} />
    </>
  );
}
