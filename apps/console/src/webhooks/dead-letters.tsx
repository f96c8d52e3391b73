// This module lists an endpoint's dead letters: the events whose delivery failed on every try.
import type { VNode } from 'preact';
import { count, moment } from '../shared/format.js';
import { PagedTable } from '../shared/paged-table.js';
import type { Endpoint } from './endpoint.js';
import { RunActions, RunLink } from './event-cells.js';

const PAGE = 10;
const ALL = { since: new Date(0).toISOString() };

interface DeadLetter {
  tenant: string;
  run_id: string;
  sequence: number;
  type: string;
  attempts: number;
  last_error: string | null;
  failed_at: string;
}

interface Props {
  path: string;
  endpoint: Endpoint & { waiting_runs: number };
  onDismiss(this: void, what: object): void;
  onReplay(this: void, what: object): void;
}

export function DeadLetters({ path, endpoint, onReplay, onDismiss }: Props): VNode {
  const { dead_letters, waiting_runs } = endpoint;
  const dismiss = (what: object, name: string): void => {
    if (confirm(`Dismiss ${name} without sending?`)) onDismiss(what);
  };
  const row = ({ tenant, run_id, sequence, type, attempts, last_error, failed_at }: DeadLetter): VNode => (
    <tr key={`${sequence} ${run_id} ${tenant}`}>
      <td class="reason">{last_error ?? 'Unknown'}</td>
      <td class="event">
        <code>{type}</code> <span class="muted">#{sequence}</span>
        <br />
        <RunLink endpoint={endpoint} tenant={tenant} runId={run_id} />
      </td>
      <td>{attempts}</td>
      <td>{moment(failed_at)}</td>
      <td>
        <RunActions endpoint={endpoint} tenant={tenant}>
          <button aria-label={`Replay event ${sequence} of ${run_id}`} onClick={() => onReplay({ run_id, sequence })}>
            Replay
          </button>
          <button
            aria-label={`Dismiss event ${sequence} of ${run_id}`}
            onClick={() => dismiss({ run_id, sequence }, `event ${sequence} of ${run_id}`)}
          >
            Dismiss
          </button>
        </RunActions>
      </td>
    </tr>
  );
  return (
    <PagedTable
      title="Dead letters"
      about="Events that failed on every try. Each stays here until a replay delivers it, or you dismiss it."
      path={path}
      version={String(dead_letters)}
      parameters={[['limit', PAGE]]}
      columns={['Why it failed', 'Event', 'Tries', 'Given up', 'Actions']}
      row={row}
      empty="No dead letters."
    >
      {dead_letters + waiting_runs > 0 && <button onClick={() => onReplay(ALL)}>Replay all that failed</button>}
      {dead_letters > 0 && (
        <button onClick={() => dismiss(ALL, count(dead_letters, 'dead letter'))}>Dismiss all</button>
      )}
    </PagedTable>
  );
}
