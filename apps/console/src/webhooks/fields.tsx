// This module holds the labelled inputs that the webhook forms are made of.
import type { VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import type { Pair } from './endpoint-draft.js';

interface FieldProps {
  label: string;
  hint?: string;
  value: string;
  onChange(this: void, value: string): void;
  placeholder?: string;
  required?: boolean;
  /** With these, by value, the field is a menu. */
  options?: [value: string, text: string][];
}

export function Field({ label, hint, value, onChange, placeholder, required, options }: FieldProps): VNode {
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
