// This module holds the small components that several pages use.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { count } from './format.js';

const CODE_PREVIEW = 20_000;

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

/** The heading of a message. */
export function Speaker({ role, actor }: { role: string; actor?: string }): VNode {
  return (
    <h3>
      {role}
      {actor && <span class="actor"> · {actor}</span>}
    </h3>
  );
}

interface LabelsProps {
  labels?: Record<string, string> | null;
  /** Makes each a link, from its `name:value`. */
  linkOf?(this: void, label: string): string;
}

export function Labels({ labels, linkOf }: LabelsProps): VNode {
  const Chip = linkOf ? 'a' : 'span';
  return (
    <span class="chips">
      {Object.entries(labels ?? {})
        .map(([name, value]) => `${name}:${value}`)
        .sort()
        .map((label) => (
          <Chip class="chip" key={label} href={linkOf?.(label)}>
            {label}
          </Chip>
        ))}
    </span>
  );
}

export function Code({ text }: { text: string }): VNode {
  const [limit, setLimit] = useState(CODE_PREVIEW);
  return (
    <div class="code">
      <pre>{text.slice(0, limit)}</pre>
      {text.length > limit && (
        <button onClick={() => setLimit(limit + 10 * CODE_PREVIEW)}>
          Show more ({count(text.length - limit, 'character')} left)
        </button>
      )}
      <CopyButton text={() => text} />
    </div>
  );
}

export function CopyButton({ text }: { text(this: void): string }): VNode | null {
  const [copied, setCopied] = useState(false);
  if (!isSecureContext) return null;
  const copy = (): void => void navigator.clipboard.writeText(text()).then(() => setCopied(true));
  return (
    <button class="copy" onClick={copy} onBlur={() => setCopied(false)}>
      {copied ? 'Copied' : 'Copy'}
    </button>
  );
}

/** A link to an address that came in an event. Any but an http or https address leaves only the text. */
export function WebLink({ url, children }: { url: string; children: ComponentChildren }): VNode {
  if (!/^https?:\/\//i.test(url)) return <>{children}</>;
  return (
    <a href={url} title={url} target="_blank" rel="noreferrer">
      {children}
    </a>
  );
}

export function onSubmitted(handle: (fields: Record<string, string | undefined>) => void): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(event.currentTarget as HTMLFormElement)) as Record<string, string>);
  };
}
