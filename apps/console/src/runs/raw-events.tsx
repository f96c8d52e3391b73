// This module lists a run's events as they were sent.
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { RunEvent } from '#libs/client';
import { writeExactly } from '../shared/exact-json.js';
import { asText, duration } from '../shared/format.js';
import { VirtualList } from '../shared/virtual-list.js';
import { Code } from '../shared/widgets.js';
import { Selection } from './selection.js';
import type { WatchedRun } from './use-run.js';

const PREVIEW_LENGTH = 240;

/** An event may hold megabytes, and its row is drawn every frame. */
const previews = new WeakMap<RunEvent, string>();

export function RawEvents({ run, events }: Pick<WatchedRun, 'run' | 'events'>): VNode {
  const [filter, setFilter] = useState('');
  const [chosen, setChosen] = useState<RunEvent>();
  const shown = useMemo(
    () => (filter ? events.filter(({ type }) => type.includes(filter)) : events),
    [events, events.length, filter],
  );
  const row = (event: RunEvent): VNode => (
    <>
      <span class="sequence">{event.sequence}</span>
      <span class={`type ${event.type.endsWith('.delta') ? 'muted' : ''}`}>{event.type}</span>
      <span class="preview">{previewOf(event)}</span>
      <span class="metric wide-only">{duration(Date.parse(event.timestamp) - Date.parse(run.started_at!))}</span>
    </>
  );
  return (
    <>
      <input
        class="type-filter"
        type="search"
        aria-label="Filter by type"
        placeholder="Type"
        onInput={({ currentTarget }) => setFilter(currentTarget.value.trim())}
      />
      <div class="panes">
        <VirtualList
          label="Events"
          items={shown}
          live={run.status === 'running'}
          selected={chosen ? shown.indexOf(chosen) : -1}
          onSelect={setChosen}
          row={row}
        />
        {chosen && <ChosenEvent key={chosen.sequence} event={chosen} onClose={() => setChosen(undefined)} />}
      </div>
    </>
  );
}

function ChosenEvent({ event, onClose }: { event: RunEvent; onClose(this: void): void }): VNode {
  const json = useMemo(() => writeExactly(event, 2), [event]);
  return (
    <Selection title={`Event ${event.sequence}`} onClose={onClose}>
      <Code text={json} />
    </Selection>
  );
}

function previewOf(event: RunEvent): string {
  if (!previews.has(event)) previews.set(event, asText(event.data).slice(0, PREVIEW_LENGTH));
  return previews.get(event)!;
}
