// This module is the form that adds a tenant or edits one.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { changedFields } from '../shared/drafts.js';
import { Checkbox, Field, Form } from '../shared/fields.js';
import { draftOf, LIMIT_NAMES, LIMITS, settingsOf, type Draft, type Tenant } from './tenant.js';

interface Props {
  /** Absent for a new one. */
  tenant?: Tenant;
  onSave(this: void, settings: object): Promise<void>;
  onCancel?(this: void): void;
  /** Fields that come first. */
  children?: ComponentChildren;
}

export function TenantForm({ tenant, onSave, onCancel, children }: Props): VNode {
  const [initial] = useState(() => draftOf(tenant));
  const [draft, setDraft] = useState(initial);
  const edit = (changes: Partial<Draft>): void => setDraft((before) => ({ ...before, ...changes }));
  const bind = (name: Exclude<keyof Draft, 'secrets'>): { value: string; onChange(value: string): void } => ({
    value: draft[name],
    onChange: (value) => edit({ [name]: value }),
  });
  const save = (): Promise<void> => onSave(changedFields(settingsOf(initial), settingsOf(draft)));
  return (
    <Form submit={tenant ? 'Save' : 'Add tenant'} onSubmit={save} onCancel={onCancel}>
      {children}
      <Field label="Name" placeholder="Optional" {...bind('name')} />
      <div class="columns">
        {LIMITS.map((limit) => (
          <Field key={limit} label={LIMIT_NAMES[limit]} placeholder="No limit" {...bind(limit)} />
        ))}
        <Field
          label="Retention in days"
          hint="A run is deleted this long after it ends."
          placeholder="The server's"
          {...bind('retention')}
        />
      </div>
      <Checkbox
        label="Redact well-known kinds of credential"
        checked={draft.secrets}
        onChange={(secrets) => edit({ secrets })}
      />
      <Field
        label="Patterns to redact"
        hint="A regular expression on each line. What is already stored stays as it is."
        multiline
        {...bind('patterns')}
      />
    </Form>
  );
}
