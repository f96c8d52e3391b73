// This module is the view of one run.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { RunSnapshot } from '#libs/client';
import { chatIdOf, type ChatMember } from '../chats/chat-id.js';
import { linkTo, useRoute } from '../route.js';
import { useSession } from '../session.js';
import { asText, count, moment } from '../shared/format.js';
import { useAction } from '../shared/requests.js';
import { SourceSwitch } from '../shared/source-switch.js';
import { Alert, Badge, Labels } from '../shared/widgets.js';
import { downloadRun } from './download.js';
import { Metrics } from './metrics.js';
import { Output } from './output.js';
import { Question } from './question.js';
import { RawEvents } from './raw-events.js';
import { Timeline } from './timeline.js';
import { useRun } from './use-run.js';
import { PauseNote, WaitingBadge } from './waiting.js';

const QUESTIONS_SHOWN = 10;

export function RunDetail({ id }: { id: string }): VNode {
  const { run, events, actors } = useRun(id);
  const [chosenTab, setTab] = useState<'timeline' | 'events'>();
  const [asSource, setAsSource] = useState(false);
  const spans = run.steps.length + run.tools.length;
  const tab = chosenTab ?? (spans > 0 ? 'timeline' : 'events');
  return (
    <div class="run">
      <RunHeader id={id} run={run} />
      {run.started_at && (
        <div class="run-bar">
          <Metrics run={run} events={events} />
          <SourceSwitch asSource={asSource} onChange={setAsSource} />
          <Download id={id} />
        </div>
      )}
      <Output run={run} first={events[0]} actors={actors} asSource={asSource} />
      <div class="questions" aria-live="polite">
        {run.questions.slice(0, QUESTIONS_SHOWN).map((question) => (
          <Question key={question.request_id} runId={id} question={question} />
        ))}
      </div>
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

function RunHeader({ id, run }: { id: string; run: RunSnapshot }): VNode {
  const { client, may } = useSession();
  const cancel = useAction();
  const summary = useSummary(id, run.started_at !== undefined);
  const chatId = summary && chatIdOf(summary);
  const { progress, message } = run.progress ?? {};
  const { query } = useRoute();
  return (
    <header class="heading">
      <div class="title">
        <a class="back" href={linkTo('runs', undefined, query)} aria-label="All runs">
          ←
        </a>
        <h1>{id}</h1>
        <span role="status">
          <Badge status={run.status} />
          <WaitingBadge waiting={run.waiting} />
          {run.connection === 'retrying' && <Badge status="reconnecting" />}
        </span>
        {run.status === 'running' && may('cancel') && (
          <button
            class="danger"
            disabled={cancel.busy}
            onClick={() => confirm(`Cancel ${id}?`) && cancel.run(() => client.cancel(id, 'Cancelled in the console'))}
          >
            Cancel run
          </button>
        )}
      </div>
      <div class="facts">
        {run.started_at && <span>Started {moment(run.started_at)}</span>}
        {run.attempt > 1 && <span>Attempt {run.attempt}</span>}
        <span>{count(run.sequence, 'event')}</span>
        {run.tools.length > 0 && <span>{count(run.tools.length, 'tool call')}</span>}
        <Labels labels={summary?.labels} />
        {chatId && (
          <a class="chat-link" href={linkTo('chats', chatId)}>
            Open the chat
          </a>
        )}
        {run.progress && run.status === 'running' && (
          <label class="progress">
            {asText(message)}
            {typeof progress === 'number' && <progress value={progress} aria-label="Progress" />}
          </label>
        )}
      </div>
      <PauseNote run={run} />
      <Alert message={run.problem?.message ?? cancel.error} />
    </header>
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

/** Labels belong to the run and are in none of its events. The page is of use without them, so a failure is quiet. */
function useSummary(id: string, exists: boolean): ChatMember | undefined {
  const { client } = useSession();
  const [summary, setSummary] = useState<ChatMember>();
  useEffect(() => {
    if (!exists) return;
    client.request<ChatMember>('GET', `/v1/runs/${encodeURIComponent(id)}`).then(setSummary, () => undefined);
  }, [client, id, exists]);
  return summary;
}
