// This module lists an endpoint's delivery attempts.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { duration, moment } from '../shared/format.js';
import { Dot } from '../shared/widgets.js';
import { Checkbox } from '../shared/fields.js';
import { PagedTable } from '../shared/paged-table.js';
import type { Endpoint } from './endpoint.js';
import { RunActions, RunLink } from './event-cells.js';

const PAGE = 50;

interface Attempt {
  attempted_at: string;
  message_id: string;
  tenant: string;
  run_id: string | null;
  sequence: number | null;
  type: string;
  attempt: number;
  status: number | null;
  duration_ms: number;
  error: string | null;
  response: string | null;
}

interface Props {
  endpoint: Endpoint;
  onReplay(this: void, what: Pick<Attempt, 'run_id' | 'sequence'>): void;
}

export function Attempts({ path, ...props }: Props & { path: string }): VNode {
  const [failedOnly, setFailedOnly] = useState(false);
  return (
    <PagedTable<Attempt>
      title="Attempts"
      path={path}
      parameters={[
        ['limit', PAGE],
        ['succeeded', failedOnly ? 'false' : ''],
      ]}
      columns={['Result', 'Event', 'Run', 'Try', 'Took', 'When', 'Again']}
      row={(attempt) => <Row key={attempt.message_id + attempt.attempted_at} attempt={attempt} {...props} />}
      empty="No attempts."
    >
      <Checkbox label="Failed only" checked={failedOnly} onChange={setFailedOnly} />
    </PagedTable>
  );
}

function Row({ attempt, endpoint, onReplay }: Props & { attempt: Attempt }): VNode {
  const { tenant, run_id, sequence, error, response } = attempt;
  return (
    <tr>
      <td>
        <Dot status={error ? 'failed' : 'completed'} /> {attempt.status ?? 'No answer'}
        {(error || response) && (
          <details>
            <summary>Details</summary>
            <pre>{[error, response].filter(Boolean).join('\n')}</pre>
          </details>
        )}
      </td>
      <td>
        <code>{attempt.type}</code> {sequence && <span class="muted">#{sequence}</span>}
      </td>
      <td>{run_id && <RunLink endpoint={endpoint} tenant={tenant} runId={run_id} />}</td>
      <td>{attempt.attempt}</td>
      <td>{duration(attempt.duration_ms)}</td>
      <td>{moment(attempt.attempted_at)}</td>
      <td>
        {run_id && (
          <RunActions endpoint={endpoint} tenant={tenant}>
            <button onClick={() => onReplay({ run_id, sequence })}>Replay</button>
          </RunActions>
        )}
      </td>
    </tr>
  );
}
