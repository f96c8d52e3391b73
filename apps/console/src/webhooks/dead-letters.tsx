// This module lists an endpoint's dead letters: the events whose delivery failed on every try.
import type { VNode } from 'preact';
import { linkTo } from '../route.js';
import { moment } from '../shared/format.js';
import { PagedTable } from '../shared/paged-table.js';

const PAGE = 10;

interface DeadLetter {
  run_id: string;
  sequence: number;
  type: string;
  attempts: number;
  last_error: string | null;
  failed_at: string;
}

interface Props {
  path: string;
  canReplayAll: boolean;
  onReplay(this: void, what: object): void;
}

export function DeadLetters({ path, canReplayAll, onReplay }: Props): VNode {
  const row = ({ run_id, sequence, type, attempts, last_error, failed_at }: DeadLetter): VNode => (
    <tr key={`${sequence} ${run_id}`}>
      <td class="reason">{last_error ?? 'Unknown'}</td>
      <td>
        <code>{type}</code> <span class="muted">#{sequence}</span>
      </td>
      <td>
        <a href={linkTo('runs', run_id)}>{run_id}</a>
      </td>
      <td>{attempts}</td>
      <td>{moment(failed_at)}</td>
      <td>
        <button aria-label={`Replay event ${sequence} of ${run_id}`} onClick={() => onReplay({ run_id, sequence })}>
          Replay
        </button>
      </td>
    </tr>
  );
  return (
    <PagedTable
      title="Dead letters"
      about="Events that failed on every try. Each stays here until a replay delivers it."
      path={path}
      parameters={[['limit', PAGE]]}
      columns={['Why it failed', 'Event', 'Run', 'Tries', 'Given up', 'Again']}
      row={row}
      empty="No dead letters."
    >
      {canReplayAll && (
        <button onClick={() => onReplay({ since: new Date(0).toISOString() })}>Replay all that failed</button>
      )}
    </PagedTable>
  );
}
