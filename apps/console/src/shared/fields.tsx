// This module holds a form, and the labelled inputs that it is made of.
import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from './requests.js';
import { Alert, onSubmitted } from './widgets.js';

export type Pair = [name: string, value: string];

interface FormProps {
  /** The text of the button. */
  submit: string;
  dangerous?: boolean;
  /** If it rejects, the form shows why and keeps what was typed. */
  onSubmit(this: void): Promise<void>;
  onCancel?(this: void): void;
  children: ComponentChildren;
}

export function Form({ submit, dangerous, onSubmit, onCancel, children }: FormProps): VNode {
  const action = useAction();
  return (
    <form class="fields" onSubmit={onSubmitted(() => action.busy || action.run(async () => onSubmit()))}>
      {children}
      <footer>
        <Alert message={action.error} />
        <div class="actions">
          <button class={dangerous ? 'danger' : 'primary'} aria-disabled={action.busy}>
            {submit}
          </button>
          {onCancel && (
            <button type="button" onClick={onCancel}>
              Cancel
            </button>
          )}
        </div>
      </footer>
    </form>
  );
}

interface FieldProps {
  label: string;
  hint?: string;
  value: string;
  onChange(this: void, value: string): void;
  placeholder?: string;
  required?: boolean;
  multiline?: boolean;
  /** With these, by value, the field is a menu. */
  options?: [value: string, text: string][];
}

export function Field({ label, hint, value, onChange, placeholder, required, multiline, options }: FieldProps): VNode {
  const id = useId();
  const shared = { id, value, 'aria-describedby': hint && `${id}-hint` };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {options ? (
        <select {...shared} onChange={(event) => onChange(event.currentTarget.value)}>
          {options.map(([value, text]) => (
            <option key={value} value={value}>
              {text}
            </option>
          ))}
        </select>
      ) : multiline ? (
        <textarea {...shared} rows={3} spellcheck={false} onInput={(event) => onChange(event.currentTarget.value)} />
      ) : (
        <input
          {...shared}
          placeholder={placeholder}
          required={required}
          autocomplete="off"
          spellcheck={false}
          onInput={(event) => onChange(event.currentTarget.value)}
        />
      )}
      {hint && (
        <small id={`${id}-hint`} class="muted">
          {hint}
        </small>
      )}
    </div>
  );
}

interface CheckboxProps {
  label: string;
  checked: boolean;
  onChange(this: void, checked: boolean): void;
}

export function Checkbox({ label, checked, onChange }: CheckboxProps): VNode {
  return (
    <label class="checkbox">
      <input type="checkbox" checked={checked} onChange={(event) => onChange(event.currentTarget.checked)} /> {label}
    </label>
  );
}

interface PairsProps {
  noun: 'Label' | 'Header';
  pairs: Pair[];
  onChange(this: void, pairs: Pair[]): void;
}

/** Rows of a name and a value. */
export function Pairs({ noun, pairs, onChange }: PairsProps): VNode {
  const box = useRef<HTMLDivElement>(null);
  const rowsBefore = useRef(pairs.length);
  // The focus goes to a new row, and from a removed one to the button that adds.
  useLayoutEffect(() => {
    const added = pairs.length - rowsBefore.current;
    rowsBefore.current = pairs.length;
    if (added) box.current!.querySelector<HTMLElement>(added > 0 ? '.pair:last-of-type input' : '.add')?.focus();
  }, [pairs.length]);
  return (
    <div class="pairs" ref={box}>
      {pairs.map((pair, row) => (
        <div class="pair" key={row}>
          {['name', 'value'].map((part, column) => (
            <input
              key={part}
              aria-label={`${noun} ${row + 1} ${part}`}
              placeholder={part}
              value={pair[column]}
              required={noun === 'Header' && pair.some(Boolean)}
              autocomplete="off"
              spellcheck={false}
              onInput={(event) => onChange(pairs.with(row, pair.with(column, event.currentTarget.value) as Pair))}
            />
          ))}
          <button
            type="button"
            class="quiet"
            aria-label={`Remove ${noun.toLowerCase()} ${row + 1}`}
            onClick={() => onChange(pairs.toSpliced(row, 1))}
          >
            ×
          </button>
        </div>
      ))}
      <button type="button" class="add" onClick={() => onChange([...pairs, ['', '']])}>
        Add a {noun.toLowerCase()}
      </button>
    </div>
  );
}
