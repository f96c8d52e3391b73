// This module is the form that chooses the overview's period, labels and grouping, which are kept in the URL.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { linkTo } from '../route.js';
import { splitLabels } from '../shared/labels.js';
import { useAction } from '../shared/requests.js';
import { Alert, onSubmitted } from '../shared/widgets.js';
import { periodProblem } from './period.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const PERIODS = [
  { id: '1h', name: 'Last hour', length: HOUR },
  { id: '6h', name: 'Last 6 hours', length: 6 * HOUR },
  { id: '24h', name: 'Last 24 hours', length: DAY },
  { id: '7d', name: 'Last 7 days', length: 7 * DAY },
  { id: '30d', name: 'Last 30 days', length: 30 * DAY },
  { id: '90d', name: 'Last 90 days', length: 90 * DAY },
];
const DEFAULT_PERIOD = PERIODS[2]!;
const CUSTOM = 'custom';

export interface Selection {
  /** The id of a period that ends now, or `custom`. */
  period: string;
  since: string;
  until?: string;
  labels: string[];
  /** The name of the label that costs are split by, or empty. */
  group: string;
}

export function selectionOf(query: URLSearchParams): Selection {
  const labels = query.getAll('label');
  const group = query.get('group') ?? '';
  const since = query.get('since');
  if (since) return { period: CUSTOM, since, until: query.get('until') ?? undefined, labels, group };
  const { id, length } = PERIODS.find(({ id }) => id === query.get('period')) ?? DEFAULT_PERIOD;
  // In whole minutes, or else every render would ask the server for a new period.
  const now = Math.floor(Date.now() / MINUTE) * MINUTE;
  return { period: id, since: new Date(now - length).toISOString(), labels, group };
}

export function SelectionForm({ selection }: { selection: Selection }): VNode {
  const { period, since, until, labels, group } = selection;
  const action = useAction();
  const apply = (fields: Record<string, string | undefined>): void => {
    const query = new URLSearchParams();
    if (fields.period === CUSTOM) {
      const problem = periodProblem(fields.since || since, fields.until);
      if (problem) throw new Error(problem);
      query.set('since', fields.since ? new Date(fields.since).toISOString() : since);
      if (fields.until) query.set('until', new Date(fields.until).toISOString());
    } else {
      query.set('period', fields.period!);
    }
    // The labels of the address may hold what would split them in the box.
    const isUnchanged = fields.labels === labels.join(', ');
    for (const label of isUnchanged ? labels : splitLabels(fields.labels!)) query.append('label', label);
    if (fields.group?.trim()) query.set('group', fields.group.trim());
    location.hash = linkTo('overview', undefined, query);
  };
  return (
    <form class="overview-form" onSubmit={onSubmitted((fields) => action.run(async () => apply(fields)))}>
      <select
        name="period"
        aria-label="Period"
        value={period}
        onChange={({ currentTarget }) => currentTarget.form!.requestSubmit()}
      >
        {PERIODS.map(({ id, name }) => (
          <option key={id} value={id}>
            {name}
          </option>
        ))}
        <option value={CUSTOM}>From and to…</option>
      </select>
      {period === CUSTOM && (
        <>
          <label>
            From <Field type="datetime-local" name="since" aria-label="From" saved={localTime(since)} />
          </label>
          <label>
            To <Field type="datetime-local" name="until" aria-label="To" saved={localTime(until)} />
          </label>
        </>
      )}
      <Field type="search" name="labels" aria-label="Labels" placeholder="label:value" saved={labels.join(', ')} />
      <Field type="search" name="group" aria-label="Cost by label" placeholder="Cost by label" saved={group} />
      <button>Apply</button>
      <Alert message={action.error} />
    </form>
  );
}

interface FieldProps {
  type: 'search' | 'datetime-local';
  name: string;
  'aria-label': string;
  placeholder?: string;
  saved: string;
}

/** Keeps what is being typed through a refresh, and shows `saved` whenever that changes. */
function Field({ saved, ...attributes }: FieldProps): VNode {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => void (input.current!.value = saved), [saved]);
  return <input ref={input} autocapitalize="off" {...(attributes as object)} />;
}

/** As a `datetime-local` input takes it. */
function localTime(timestamp = ''): string {
  const date = new Date(timestamp);
  if (Number.isNaN(+date)) return '';
  return new Date(+date - date.getTimezoneOffset() * MINUTE).toISOString().slice(0, 16);
}
