// This module is the form that adds an endpoint or edits one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { PRESET_NAMES } from '#libs/events';
import { useSession } from '../session.js';
import { Checkbox, Field, Form, Pairs } from '../shared/fields.js';
import { changesBetween, draftOf, type Draft } from './endpoint-draft.js';
import type { Endpoint } from './endpoint.js';

const FORMATS: [string, string][] = [
  ['native', 'native: Runfeed events'],
  ['otlp', 'otlp: OpenTelemetry traces'],
  ['agenticstar', 'agenticstar: that system’s body'],
];

interface Props {
  /** Absent for a new one. */
  endpoint?: Endpoint;
  /** If it rejects, the form shows why and keeps what was typed. */
  onSave(this: void, changes: object): Promise<void>;
  onCancel?(this: void): void;
}

interface SectionProps {
  draft: Draft;
  edit(this: void, changes: Partial<Draft>): void;
}

export function EndpointForm({ endpoint, onSave, onCancel }: Props): VNode {
  const [initial] = useState(() => draftOf(endpoint));
  const [draft, setDraft] = useState(initial);
  const { root } = useSession();
  const edit = (changes: Partial<Draft>): void => setDraft((before) => ({ ...before, ...changes }));
  const save = (): Promise<void> => onSave(changesBetween(initial, draft));
  const more = (
    <div class="fields">
      {root && !endpoint && (
        <Checkbox
          label="Send the events of all tenants"
          checked={draft.all_tenants}
          onChange={(all_tenants) => edit({ all_tenants })}
        />
      )}
      <Filters draft={draft} edit={edit} />
      <Delivery draft={draft} edit={edit} />
      <Headers draft={draft} edit={edit} stored={endpoint?.headers ?? []} />
    </div>
  );
  return (
    <Form submit={endpoint ? 'Save' : 'Add endpoint'} onSubmit={save} onCancel={onCancel}>
      <Field label="URL" placeholder="https://example.com/hook" required {...bind({ draft, edit }, 'url')} />
      <Field label="Description" placeholder="Optional" {...bind({ draft, edit }, 'description')} />
      <Contents draft={draft} edit={edit} />
      {endpoint ? (
        more
      ) : (
        <details>
          <summary>Filters, batches and headers</summary>
          {more}
        </details>
      )}
    </Form>
  );
}

/** A trace is made of a whole run, so that format has no choice of events. */
function Contents(form: SectionProps): VNode {
  const { draft, edit } = form;
  const presets = PRESET_NAMES.map((name): [string, string] => [name, name]);
  return (
    <>
      <Field label="Format" options={FORMATS} {...bind(form, 'format')} />
      {draft.format === 'otlp' ? (
        <Checkbox
          label="Include prompts, answers, and tool inputs and outputs"
          checked={draft.include_content}
          onChange={(include_content) => edit({ include_content })}
        />
      ) : (
        <div class="columns">
          <Field
            label="Event types"
            hint="A list, such as run.completed, tool.*"
            placeholder={draft.preset ? 'Only those of the preset' : 'All but deltas'}
            {...bind(form, 'types')}
          />
          <Field
            label="Preset"
            hint="A ready-made set, which the types add to."
            options={[['', 'None'], ...presets]}
            {...bind(form, 'preset')}
          />
        </div>
      )}
    </>
  );
}

function Filters(form: SectionProps): VNode {
  return (
    <>
      <Field label="Only this run" placeholder="Any run" {...bind(form, 'run_id')} />
      <fieldset class="field">
        <legend>Only runs with these labels</legend>
        <Pairs noun="Label" pairs={form.draft.labels} onChange={(labels) => form.edit({ labels })} />
      </fieldset>
    </>
  );
}

function Delivery(form: SectionProps): VNode {
  const { draft, edit } = form;
  return (
    <>
      <Field label="Concurrency" hint="The most runs sent at once." placeholder="32" {...bind(form, 'concurrency')} />
      <Checkbox label="Send events in batches" checked={draft.batched} onChange={(batched) => edit({ batched })} />
      {draft.batched && (
        <div class="columns">
          <Field label="Most events in a batch" placeholder="100" {...bind(form, 'max_events')} />
          <Field label="Seconds between batches" placeholder="1" {...bind(form, 'max_wait')} />
        </div>
      )}
    </>
  );
}

function Headers({ draft: { headers }, edit, stored }: SectionProps & { stored: string[] }): VNode {
  const replace = (chosen: boolean): void => edit({ headers: chosen ? stored.map((name) => [name, '']) : undefined });
  return (
    <fieldset class="field">
      <legend>Extra headers</legend>
      {stored.length > 0 && (
        <>
          <small class="muted">
            Now set: {stored.join(', ')}. Their values are never shown, so to change one, enter them all again.
          </small>
          <Checkbox label="Replace the headers" checked={headers !== undefined} onChange={replace} />
        </>
      )}
      {headers && <Pairs noun="Header" pairs={headers} onChange={(headers) => edit({ headers })} />}
    </fieldset>
  );
}

type TextField = { [Name in keyof Draft]-?: Draft[Name] extends string ? Name : never }[keyof Draft];

function bind({ draft, edit }: SectionProps, name: TextField): { value: string; onChange(value: string): void } {
  return { value: draft[name], onChange: (value) => edit({ [name]: value }) };
}
