// This module shows what a run has produced.
import type { ComponentChildren, VNode } from 'preact';
import { useMemo, useRef, useState } from 'preact/hooks';
import type { MessageView, RunEvent, RunSnapshot } from '#libs/client';
import { useAutoScroll } from '../shared/auto-scroll.js';
import { asText, count } from '../shared/format.js';
import { Json } from '../shared/json.js';
import { Markdown } from '../shared/markdown.js';
import { ReadMark } from '../shared/read-mark.js';
import { Alert, Speaker, WebLink } from '../shared/widgets.js';
import { CancelledBy, type Actors } from './actors.js';
import { callsBetween, isSameMessage, joinBlocks } from './join-blocks.js';
import { ClosedQuestion } from './question.js';
import { earlyEnding } from './run-status.js';

const SHOWN = 40;
const BLOCK_LENGTH = 4_000;

interface Props {
  run: RunSnapshot;
  events: readonly RunEvent[];
  actors: Actors;
  asSource: boolean;
  /** Shown at the end. */
  children: ComponentChildren;
}

export function Output({ run, events, actors, asSource, children }: Props): VNode {
  const box = useRef<HTMLElement>(null);
  const { onScroll } = useAutoScroll(box, run.status === 'running');
  const [limit, setLimit] = useState(SHOWN);
  const messages = useMemo(() => joinBlocks(run.messages, run.tools), [run.messages, run.tools]);
  const entries = useMemo(
    () => [...messages, ...run.asked.filter(({ status }) => status !== 'open')].sort((a, b) => a.sequence - b.sequence),
    [messages, run.asked],
  );
  const hidden = Math.max(entries.length, run.files.length) - limit;
  const warning = useMemo(() => (run.status === 'completed' ? earlyEnding(events) : undefined), [run.status]);
  const [first] = events;
  const input = first?.type === 'run.started' ? asText(first.data?.input) : '';
  return (
    <section class="output" ref={box} onScroll={onScroll} tabIndex={0} aria-label="Output">
      <Alert message={run.error ? errorText(run.error) : warning} />
      {input && (
        <article class="message user">
          <h3>Input</h3>
          <div class="input">
            <LongText text={input} />
          </div>
        </article>
      )}
      {hidden > 0 && (
        <button onClick={() => setLimit(limit + 5 * SHOWN)}>Show earlier ({hidden.toLocaleString()})</button>
      )}
      {entries.slice(-limit).map((entry, at, shown) => {
        if ('question' in entry) return <ClosedQuestion key={entry.sequence} asked={entry} />;
        const before = shown[at - 1];
        return (
          <Message
            key={entry.id}
            calls={before ? callsBetween(run.tools, before, entry) : []}
            message={entry}
            actor={actors.senders.get(entry.sequence)}
            asSource={asSource}
            continues={before !== undefined && 'role' in before && isSameMessage(before, entry)}
            isLive={entry === messages.at(-1) && run.questions.length === 0 && run.connection === 'open'}
            hasRunEnded={run.ended_at !== undefined}
          />
        );
      })}
      {messages.length === 0 && !warning && (
        <p class="muted">
          {run.status === 'waiting'
            ? 'Waiting for the first event…'
            : run.ended_at
              ? 'This run has no text.'
              : 'No text so far.'}
        </p>
      )}
      {run.files.length > 0 && (
        <ul class="files" aria-label="Files">
          {run.files.slice(-limit).map((file) => (
            <FileItem file={file} />
          ))}
        </ul>
      )}
      <Json title="Result" value={run.output === run.text ? undefined : run.output} />
      <Json title="Details of the error" value={run.error?.details} />
      <CancelledBy actors={actors} />
      {run.reason && <p class="muted">Reason: {asText(run.reason)}</p>}
      {children}
    </section>
  );
}

/** The message alone may say little: that of Python's KeyError is only the key. */
function errorText({ name, code, message }: NonNullable<RunSnapshot['error']>): string {
  const parts = [name === 'Error' ? '' : name, code, message].map(asText).filter(Boolean);
  return [...new Set(parts)].join(': ') || 'The run failed, and gave no reason.';
}

interface MessageProps {
  message: MessageView;
  actor?: string;
  /** The names of the tools that were called since the message before. */
  calls: string[];
  continues: boolean;
  isLive: boolean;
  hasRunEnded: boolean;
  asSource: boolean;
}

function Message({ message, calls, actor, continues, isLive, hasRunEnded, asSource }: MessageProps): VNode {
  const { role, agent, reasoning, text, content, done, thinking } = message;
  const show = (shown: string, streaming: boolean): VNode =>
    asSource || role === 'user' ? <LongText text={shown} /> : <Markdown text={shown} streaming={streaming} />;
  return (
    <article class={`message ${role === 'user' ? 'user' : ''}`}>
      {calls.length > 0 && <p class="calls name muted">Called {calls.join(', ')}</p>}
      {(actor || !continues) && <Speaker role={asText(agent ?? role)} actor={actor} />}
      {reasoning && (
        <details class="reasoning" open>
          <summary>Reasoning</summary>
          {show(reasoning, thinking && !done && !text)}
        </details>
      )}
      {text && <div class={`text ${isLive && !done ? 'streaming' : ''}`}>{show(text, !done)}</div>}
      <Json title="Content" value={text && content?.every((block) => block?.type === 'text') ? undefined : content} />
      <ReadMark read={message.read} ended={hasRunEnded} />
    </article>
  );
}

/** In blocks, so that a delta makes the browser lay out the last one and not the whole text. */
function LongText({ text }: { text: string }): VNode {
  const blocks: string[] = [];
  for (let start = 0; start < text.length;) {
    const reach = text.slice(start + BLOCK_LENGTH, start + 2 * BLOCK_LENGTH);
    const cut = reach.indexOf('\n') + 1 || (reach.length === BLOCK_LENGTH ? reach.lastIndexOf(' ') + 1 : 0);
    const end = cut ? start + BLOCK_LENGTH + cut : text.length;
    blocks.push(text.slice(start, end));
    start = end;
  }
  return (
    <>
      {blocks.map((block) => (
        <div class="block">{block}</div>
      ))}
    </>
  );
}

function FileItem({ file }: { file: RunSnapshot['files'][number] }): VNode {
  const url = asText(file.url);
  const name = asText(file.name) || url.slice(0, 200) || 'file';
  const size = typeof file.size === 'number' ? count(file.size, 'byte') : '';
  return (
    <li>
      <WebLink url={url}>{name}</WebLink>{' '}
      <span class="muted">{[asText(file.mime_type), size].filter(Boolean).join(', ')}</span>
    </li>
  );
}
