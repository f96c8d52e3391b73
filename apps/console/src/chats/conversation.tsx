// This module shows a chat's messages, oldest first, and what its running agents are doing.
import { Fragment, type VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { ChatMessage, ChatSnapshot, RunStatus } from '#libs/client';
import { linkTo } from '../route.js';
import { FeedbackInView } from '../runs/feedback.js';
import { useAutoScroll } from '../shared/auto-scroll.js';
import { asText } from '../shared/format.js';
import { Json } from '../shared/json.js';
import { Markdown } from '../shared/markdown.js';
import { ReadMark } from '../shared/read-mark.js';
import { useAction } from '../shared/requests.js';
import { Alert, Badge, Dot, Speaker } from '../shared/widgets.js';
import type { useChat } from './use-chat.js';

interface Props {
  chat: ReturnType<typeof useChat>;
  asSource: boolean;
}

export function Conversation({ chat, asSource }: Props): VNode {
  const { messages, running, loaded, problem, next_before, loadOlder } = chat;
  const box = useRef<HTMLElement>(null);
  const { onScroll } = useAutoScroll(box, true);
  const older = useAction();
  const distanceToEnd = useRef<number | undefined>(undefined);
  const textOf = (messageId: string): string | undefined => messages.find(({ id }) => id === messageId)?.text;
  const showOlder = (): void => {
    if (older.busy) return;
    distanceToEnd.current = box.current!.scrollHeight - box.current!.scrollTop;
    older.run(loadOlder);
  };
  // Older messages appear above without moving what is being read.
  useLayoutEffect(() => {
    if (distanceToEnd.current === undefined) return;
    box.current!.scrollTop = box.current!.scrollHeight - distanceToEnd.current;
    distanceToEnd.current = undefined;
    if (document.activeElement === document.body || document.activeElement?.matches('.older')) box.current!.focus();
  }, [next_before]);

  return (
    <section class="conversation" ref={box} onScroll={onScroll} tabIndex={0} aria-label="Conversation">
      {next_before && (
        <button class="older" onClick={showOlder}>
          {older.busy ? 'Loading…' : 'Show older messages'}
        </button>
      )}
      <Alert message={older.error} />
      {!loaded && !problem && <p class="empty">Loading…</p>}
      {loaded && messages.length === 0 && !next_before && (
        <p class="empty">This chat has no messages yet. They appear here as its runs publish them.</p>
      )}
      {messages.map((message, at) => (
        <Fragment key={`${message.role} ${message.run_id} ${message.id}`}>
          {message.run_id !== messages[at - 1]?.run_id && <RunLink id={message.run_id} status={message.run_status} />}
          <Message message={message} asSource={asSource} />
          {message.run_id !== messages[at + 1]?.run_id && <FeedbackInView runId={message.run_id} textOf={textOf} />}
        </Fragment>
      ))}
      {running.map((run) => (
        <Activity key={run.run_id} run={run} />
      ))}
    </section>
  );
}

function RunLink({ id, status }: { id: string; status: RunStatus }): VNode {
  return (
    <p class="run-link">
      <a class="name" href={linkTo('runs', id)}>
        {id}
      </a>
      <Badge status={status} />
    </p>
  );
}

function Message({ message, asSource }: { message: ChatMessage; asSource: boolean }): VNode {
  const { role, text, content, run_status, actor, read } = message;
  const isUser = role === 'user';
  const blocks = content?.filter((block) => !text || block?.type !== 'text');
  return (
    <article class={`chat-message ${isUser ? 'user' : ''}`}>
      <Speaker role={asText(role)} actor={actor} />
      {isUser || asSource ? (
        <div class="plain">{text}</div>
      ) : (
        (message.texts ?? [text]).map((part, at, { length }) => (
          <Markdown key={at} text={part} streaming={run_status === 'running' && at === length - 1} />
        ))
      )}
      {!text && !blocks?.length && <p class="muted">No text. The run has any tool calls and reasoning.</p>}
      <Json value={blocks?.length ? blocks : undefined} />
      <ReadMark read={read} ended={run_status !== 'running'} />
    </article>
  );
}

function Activity({ run }: { run: ChatSnapshot['running'][number] }): VNode {
  const tools = run.tools.filter(({ status }) => status === 'running').map(({ name }) => asText(name));
  const doing = tools.length > 0 ? `is calling ${[...new Set(tools)].join(', ')}` : 'is running';
  return (
    <p class="activity">
      <Dot status="running" />
      <a class="name" href={linkTo('runs', run.run_id)}>
        {run.run_id}
      </a>
      <span class="name">{run.questions.length > 0 ? 'is waiting for you' : doing}</span>
    </p>
  );
}
