// This module is the heading of a run: its status, its labels, and the button that cancels it.
import type { VNode } from 'preact';
import type { RunSnapshot } from '#libs/client';
import { numberOf } from '#libs/events';
import { chatIdOf } from '../chats/chat-id.js';
import { linkTo, useRoute } from '../route.js';
import { useSession } from '../session.js';
import { asText, count, moment } from '../shared/format.js';
import { useAction, type Polled } from '../shared/requests.js';
import { Alert, Badge, Labels } from '../shared/widgets.js';
import { withFilters, withLabels } from './filters.js';
import type { RunSummary, ShownStatus } from './run-status.js';
import { PauseNote, WaitingBadge } from './waiting.js';

interface Props {
  id: string;
  run: RunSnapshot;
  status: ShownStatus;
  summary: Polled<RunSummary>;
}

export function RunHeader({ id, run, status, summary }: Props): VNode {
  const { client, may } = useSession();
  const { query } = useRoute();
  const cancel = useAction();
  const isRunning = status === 'running';
  const chatId = summary.data && chatIdOf(summary.data);
  const progress = numberOf(run.progress?.progress);
  const linkToLabel = (label: string): string =>
    linkTo('runs', undefined, withLabels(withFilters(query, { search: '' }), [label]));
  return (
    <header class="heading">
      <div class="title">
        <a class="back" href={linkTo('runs', undefined, query)} aria-label="All runs">
          ←
        </a>
        <h1>{id}</h1>
        <span role="status">
          <Badge status={status} />
          {isRunning && <WaitingBadge waiting={run.waiting} />}
        </span>
        {isRunning && may('cancel') && (
          <button
            class="danger"
            disabled={cancel.busy}
            onClick={() => confirm(`Cancel ${id}?`) && cancel.run(() => client.cancel(id, 'Cancelled in the console'))}
          >
            Cancel run
          </button>
        )}
      </div>
      {status !== 'deleted' && (
        <>
          <div class="facts">
            {run.started_at && <span>Started {moment(run.started_at)}</span>}
            {run.attempt > 1 && <span>Attempt {run.attempt}</span>}
            {(isRunning || run.sequence > 0) && <span>{count(run.sequence, 'event')}</span>}
            {run.tools.length > 0 && <span>{count(run.tools.length, 'tool call')}</span>}
            <Labels labels={summary.data?.labels} linkOf={linkToLabel} />
            {chatId && (
              <a class="chat-link" href={linkTo('chats', chatId)}>
                Open the chat
              </a>
            )}
            {run.progress && isRunning && (
              <label class="progress">
                {asText(run.progress.message)}
                {Number.isFinite(progress) && <progress value={progress} aria-label="Progress" />}
              </label>
            )}
          </div>
          <PauseNote run={run} />
          <Alert message={cancel.error ?? problemOf(run, status, summary)} />
        </>
      )}
    </header>
  );
}

function problemOf({ problem }: RunSnapshot, status: ShownStatus, summary: Polled<RunSummary>): string | undefined {
  const cause = summary.status === 404 ? undefined : summary.error;
  if (status !== 'reconnecting') return problem?.message ?? (status === 'loading' ? cause : undefined);
  return `This page may be out of date, and keeps trying. ${cause ?? problem?.message ?? ''}`;
}
