// This module is the view of one chat: its runs, its conversation, its open questions and the message box.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Chat, RunStatus } from '#libs/client';
import { linkTo } from '../route.js';
import { Questions } from '../runs/question.js';
import { useSession } from '../session.js';
import { count, moment } from '../shared/format.js';
import { queryOf, usePoll, type Page } from '../shared/requests.js';
import { SourceSwitch } from '../shared/source-switch.js';
import { Alert, Badge, Dot } from '../shared/widgets.js';
import { ChatActions } from './chat-actions.js';
import { Conversation } from './conversation.js';
import { MessageBox } from './message-box.js';
import { useChat } from './use-chat.js';
import { useDeletions } from './use-deletions.js';
import { useListing } from './use-listing.js';

const RUNS_LISTED = 50;

interface ListedRun {
  run_id: string;
  status: RunStatus;
  created_at: string;
  last_sequence: number;
}

interface Props {
  id: string;
  /** Its row, if the list's page has it. */
  listed?: Chat;
  onChanged(this: void): void;
}

export function ChatDetail({ id, listed, onChanged }: Props): VNode {
  const { may } = useSession();
  const chat = useChat(id);
  const [listing, setListing] = useListing(id, listed);
  const afterChange = (changed?: Chat): void => {
    setListing(changed);
    onChanged();
  };
  const [asSource, setAsSource] = useState(false);
  // A run with no message, such as one that failed at once, is in this list alone.
  const { data: runs } = usePoll<Page<ListedRun>>(
    `/v1/runs?${queryOf([
      ['label', `chat:${id}`],
      ['limit', RUNS_LISTED],
    ])}`,
  );
  const notBegun = runs?.data.filter(({ status, last_sequence }) => status === 'running' && last_sequence === 0) ?? [];
  // The store loads the messages of a run that has only the label `chat_id`, but does not follow it.
  const unfinished = chat.messages.filter(({ run_status }) => run_status === 'running');
  const running = new Set([...unfinished, ...chat.running, ...notBegun].map(({ run_id }) => run_id));
  useDeletions(
    [...chat.messages, ...chat.running].map(({ run_id }) => run_id),
    runs?.data,
    chat.reload,
  );
  return (
    <div class="chat">
      <header class="heading">
        <div class="title">
          <a class="back" href={linkTo('chats')} aria-label="All chats">
            ←
          </a>
          <h1 title={id}>{listing?.title || id}</h1>
          <span role="status">
            {listing?.archived && <Badge status="archived" />}
            {chat.connection === 'retrying' && <Badge status="reconnecting" />}
          </span>
        </div>
        <div class="chat-bar">
          {runs && runs.data.length > 0 && <RunList runs={runs} />}
          <SourceSwitch asSource={asSource} onChange={setAsSource} />
          {may('edit') && Boolean(runs?.data.length || chat.messages.length || listed) && (
            <ChatActions id={id} chat={listing} onChanged={afterChange} />
          )}
        </div>
        <Alert message={chat.problem?.message} />
      </header>
      <Conversation chat={chat} asSource={asSource} />
      <Questions runs={chat.running} />
      {may('answer') && <MessageBox chatId={id} running={chat.loaded || chat.problem ? [...running] : undefined} />}
    </div>
  );
}

function RunList({ runs: { data, next_cursor } }: { runs: Page<ListedRun> }): VNode {
  const failed = data.filter(({ status }) => status === 'failed').length;
  return (
    <details class="chat-runs">
      <summary>
        {next_cursor && 'The newest '}
        {count(data.length, 'run')}
        {failed > 0 && `, ${failed} failed`}
      </summary>
      <div class="list">
        {data.map(({ run_id, status, created_at }) => (
          <a key={run_id} class="item" href={linkTo('runs', run_id)}>
            <Dot status={status} />
            <span class="name">{run_id}</span>
            <time>{moment(created_at)}</time>
          </a>
        ))}
      </div>
    </details>
  );
}
