// This module lists an endpoint's delivery attempts.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { linkTo } from '../route.js';
import { duration, moment } from '../shared/format.js';
import { queryOf, usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot } from '../shared/widgets.js';

const PAGE = 50;

interface Attempt {
  attempted_at: string;
  message_id: string;
  run_id: string | null;
  sequence: number | null;
  type: string;
  attempt: number;
  status: number | null;
  duration_ms: number;
  error: string | null;
  response: string | null;
}

type Replay = (what: Pick<Attempt, 'run_id' | 'sequence'>) => void;

export function Attempts({ path, onReplay }: { path: string; onReplay: Replay }): VNode {
  const [failedOnly, setFailedOnly] = useState(false);
  const [cursors, setCursors] = useState<string[]>([]);
  const query = queryOf([
    ['limit', PAGE],
    ['succeeded', failedOnly ? 'false' : ''],
    ['cursor', cursors.at(-1)],
  ]);
  const { data: page, error } = usePoll<Page<Attempt>>(`${path}?${query}`);
  const toggle = (): void => {
    setFailedOnly(!failedOnly);
    setCursors([]);
  };
  return (
    <section class="attempts">
      <header>
        <h2>Attempts</h2>
        <label>
          <input type="checkbox" checked={failedOnly} onChange={toggle} /> Failed only
        </label>
        {cursors.length > 0 && <button onClick={() => setCursors(cursors.slice(0, -1))}>Newer</button>}
        {page?.next_cursor && <button onClick={() => setCursors([...cursors, page.next_cursor!])}>Older</button>}
      </header>
      <Alert message={error} />
      <div class="table">
        <table>
          <thead>
            <tr>
              {['Result', 'Event', 'Run', 'Try', 'Took', 'When', 'Again'].map((name) => (
                <th key={name}>{name}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {page?.data.map((attempt) => (
              <Row key={attempt.message_id + attempt.attempted_at} attempt={attempt} onReplay={onReplay} />
            ))}
          </tbody>
        </table>
        {page?.data.length === 0 && <p class="empty">No attempts.</p>}
      </div>
    </section>
  );
}

function Row({ attempt, onReplay }: { attempt: Attempt; onReplay: Replay }): VNode {
  const { run_id, sequence, error, response } = attempt;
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
      <td>{run_id && <a href={linkTo('runs', run_id)}>{run_id}</a>}</td>
      <td>{attempt.attempt}</td>
      <td>{duration(attempt.duration_ms)}</td>
      <td>{moment(attempt.attempted_at)}</td>
      <td>{run_id && <button onClick={() => onReplay({ run_id, sequence })}>Replay</button>}</td>
    </tr>
  );
}
