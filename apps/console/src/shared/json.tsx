// This module shows a JSON value as a tree that folds. What is folded or far down a long list is not rendered.
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { ExactNumber } from '#libs/events';
import { writeExactly } from './exact-json.js';
import { count } from './format.js';
import { Code, CopyButton } from './widgets.js';

const PAGE = 100;
const STRING_PREVIEW = 500;
const STRING_PAGE = 50_000;
/** About how many rows are unfolded at first. */
const OPEN_ROWS = 100;

/** A string is shown as plain text, and a missing value not at all. */
export function Json({ title, value }: { title?: string; value: unknown }): VNode | null {
  return useMemo(() => {
    if (value == null) return null;
    return (
      <section class="json">
        {title && <h3>{title}</h3>}
        {typeof value === 'string' ? (
          <Code text={value} />
        ) : (
          <div class="code tree">
            <Member value={value} rows={Infinity} />
            <CopyButton text={() => writeExactly(value, 2)} />
          </div>
        )}
      </section>
    );
  }, [title, value]);
}

interface MemberProps {
  name?: string;
  value: unknown;
  /** How many rows it may take without being asked to unfold. */
  rows: number;
}

function Member({ name, value, rows }: MemberProps): VNode {
  const label = name !== undefined && <span class="key">{shorten(name)}: </span>;
  if (isBranch(value)) return <Branch label={label} value={value} rows={rows} />;
  return (
    <div class="leaf">
      {label}
      {typeof value === 'string' ? <Text text={value} /> : <span class="literal">{writeExactly(value)}</span>}
    </div>
  );
}

function Branch({ label, value, rows }: { label: VNode | false; value: object; rows: number }): VNode {
  const isArray = Array.isArray(value);
  const keys = useMemo(() => (isArray ? undefined : Object.keys(value)), [value]);
  const size = keys?.length ?? (value as unknown[]).length;
  const [chosen, setOpen] = useState<boolean>();
  const [limit, setLimit] = useState(PAGE);
  const open = chosen ?? size <= rows;
  if (size === 0) {
    return (
      <div class="leaf">
        {label}
        {isArray ? '[]' : '{}'}
      </div>
    );
  }
  const members = value as Record<string, unknown>;
  const names = open ? Array.from({ length: Math.min(size, limit) }, (_, at) => keys?.[at] ?? String(at)) : [];
  const branches = names.filter((name) => isBranch(members[name])).length;
  const member = (name: string): VNode => {
    const share = (Math.min(rows, OPEN_ROWS) - size) / branches;
    return <Member key={name} name={name} value={members[name]} rows={share} />;
  };
  return (
    <div class="branch">
      <button class="fold" aria-expanded={open} onClick={() => setOpen(!open)}>
        {label}
        <span class="muted">{isArray ? `[${count(size, 'item')}]` : `{${count(size, 'key')}}`}</span>
      </button>
      {open && (
        <div class="members">
          {names.map(member)}
          {size > limit && (
            <button class="more" onClick={() => setLimit(limit + 5 * PAGE)}>
              Show more ({(size - limit).toLocaleString()} left)
            </button>
          )}
        </div>
      )}
    </div>
  );
}

function Text({ text }: { text: string }): VNode {
  const [limit, setLimit] = useState(STRING_PREVIEW);
  // Line breaks stay line breaks, since tools often return whole files.
  const shown = JSON.stringify(text.slice(0, limit)).replace(/\\./g, (escape) => (escape === '\\n' ? '\n' : escape));
  if (text.length <= limit) return <span class="string">{shown}</span>;
  return (
    <>
      <span class="string">{shown.slice(0, -1)}…</span>{' '}
      <button class="more" onClick={() => setLimit(limit + STRING_PAGE)}>
        Show more ({count(text.length - limit, 'character')} left)
      </button>
    </>
  );
}

function isBranch(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !(value instanceof ExactNumber);
}

function shorten(name: string): string {
  return name.length > STRING_PREVIEW ? `${name.slice(0, STRING_PREVIEW)}…` : name || '""';
}
