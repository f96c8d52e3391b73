// This module holds the controls that filter the list of runs, and shows the filters that are set.
import type { VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import { timeRange } from '../shared/format.js';
import { onSubmitted } from '../shared/widgets.js';
import { withFilters, withLabels, type Filter } from './filters.js';
import { WAITING } from './waiting.js';

const MENU: [text: string, filter: Filter][] = [
  ...['running', 'completed', 'failed', 'cancelled'].map((status): [string, Filter] => [status, ['status', status]]),
  ...Object.entries(WAITING).map(([waiting, text]): [string, Filter] => [text, ['waiting', waiting]]),
];

interface Props {
  filters: URLSearchParams;
  /** The labels to suggest. */
  known: Filter[];
  onChange(this: void, filters: URLSearchParams): void;
  onEnter(this: void): void;
}

export function FilterBar({ filters, known, onChange, onEnter }: Props): VNode {
  const [isAdding, setAdding] = useState(false);
  const inMenu = MENU.find(([, [name, value]]) => filters.get(name) === value)?.[1];
  const choose = (chosen: string): void => {
    const filter = MENU.find(([, [, value]]) => value === chosen)?.[1];
    onChange(withFilters(filters, { status: '', waiting: '', ...(filter && { [filter[0]]: chosen }) }));
  };
  const addLabel = (label: string): void => {
    setAdding(false);
    onChange(withLabels(filters, [label]));
  };
  return (
    <div class="run-filters" role="search">
      <form onSubmit={onSubmitted(onEnter)}>
        <input
          type="search"
          aria-label="Words, run id or label"
          placeholder="Words, run id or label:value"
          autocapitalize="off"
          spellcheck={false}
          value={filters.get('search') ?? ''}
          onInput={({ currentTarget }) => onChange(withFilters(filters, { search: currentTarget.value }))}
        />
      </form>
      <select aria-label="Status" value={inMenu?.[1] ?? ''} onChange={(event) => choose(event.currentTarget.value)}>
        <option value="">Any status</option>
        {MENU.map(([text, [, value]]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
      <button aria-expanded={isAdding} onClick={() => setAdding(!isAdding)}>
        Add a label
      </button>
      {isAdding && <LabelForm known={known} onAdd={addLabel} />}
      <SetFilters filters={filters} inMenu={inMenu} onChange={onChange} />
    </div>
  );
}

function LabelForm({ known, onAdd }: { known: Filter[]; onAdd(this: void, label: string): void }): VNode {
  const id = useId();
  const [name, setName] = useState('');
  const options = (texts: string[]): VNode[] => [...new Set(texts)].sort().map((text) => <option value={text} />);
  return (
    <form onSubmit={onSubmitted(({ value }) => onAdd(`${name}:${value}`))}>
      <input
        aria-label="Label name"
        placeholder="name"
        list={`${id}-names`}
        required
        pattern="[^:=]+"
        title="A name with : or = cannot be filtered by"
        autocapitalize="off"
        onInput={({ currentTarget }) => setName(currentTarget.value)}
      />
      <input name="value" aria-label="Label value" placeholder="value" list={`${id}-values`} autocapitalize="off" />
      <button>Filter</button>
      <datalist id={`${id}-names`}>{options(known.map(([each]) => each))}</datalist>
      <datalist id={`${id}-values`}>{options(known.flatMap(([each, value]) => (each === name ? value : [])))}</datalist>
    </form>
  );
}

/** Whatever the box and the menu do not show. */
function SetFilters({ filters, inMenu, onChange }: Pick<Props, 'filters' | 'onChange'> & { inMenu?: Filter }): VNode {
  const all = [...filters];
  const shown = all.flatMap(([name, value], at) => {
    if (['search', 'since', 'until'].includes(name) || (name === inMenu?.[0] && value === inMenu[1])) return [];
    const text = name === 'label' ? value : `${name.replaceAll('_', ' ')} ${value}`;
    return { text, rest: new URLSearchParams(all.toSpliced(at, 1)) };
  });
  const [since, until] = [filters.get('since'), filters.get('until')];
  if (since || until) {
    const period = timeRange(since ? Date.parse(since) : undefined, until ? Date.parse(until) : undefined);
    shown.push({ text: `Started ${period}`, rest: withFilters(filters, { since: '', until: '' }) });
  }
  return (
    <div class="chips">
      {shown.map(({ text, rest }) => (
        <span class="chip" key={text}>
          {text}
          <button class="quiet" aria-label={`Remove the filter ${text}`} onClick={() => onChange(rest)}>
            ×
          </button>
        </span>
      ))}
    </div>
  );
}
