// This module holds the small components that several pages use.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { stringify } from '#libs/client';
import { count } from './format.js';

const JSON_PREVIEW = 20_000;

export function Dot({ status }: { status: string }): VNode {
  return <span class={`dot ${status}`} role="img" aria-label={status} title={status} />;
}

export function Badge({ status }: { status: string }): VNode {
  return <span class={`badge ${status}`}>{status}</span>;
}

export function Alert({ message }: { message?: string }): VNode | null {
  if (!message) return null;
  return (
    <p class="alert" role="alert">
      {message}
    </p>
  );
}

export function Labels({ labels }: { labels?: Record<string, string> | null }): VNode {
  return (
    <span class="chips">
      {Object.entries(labels ?? {})
        .sort()
        .map(([name, value]) => (
          <span class="chip" key={name}>{`${name}:${value}`}</span>
        ))}
    </span>
  );
}

export function Code({ text }: { text: string }): VNode {
  const [copied, setCopied] = useState<string>();
  const [whole, setWhole] = useState(false);
  const cut = !whole && text.length > JSON_PREVIEW;
  return (
    <div class="code">
      <pre>{cut ? text.slice(0, JSON_PREVIEW) : text}</pre>
      {cut && <button onClick={() => setWhole(true)}>Show all {count(text.length, 'character')}</button>}
      {isSecureContext && (
        <button class="copy" onClick={() => void navigator.clipboard.writeText(text).then(() => setCopied(text))}>
          {copied === text ? 'Copied' : 'Copy'}
        </button>
      )}
    </div>
  );
}

export function Json({ title, value }: { title: string; value: unknown }): VNode | null {
  if (value == null) return null;
  return (
    <section class="json">
      <h3>{title}</h3>
      <Code text={typeof value === 'string' ? value : (stringify(value, 2) ?? '')} />
    </section>
  );
}

export function onSubmitted(handle: (fields: Record<string, string | undefined>) => void): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(event.currentTarget as HTMLFormElement)) as Record<string, string>);
  };
}
