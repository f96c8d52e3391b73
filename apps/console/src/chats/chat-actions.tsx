// This module holds the buttons that rename, archive and delete a chat.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Chat } from '#libs/client';
import { goTo, linkTo } from '../route.js';
import { useSession } from '../session.js';
import { Dialog } from '../shared/dialog.js';
import { Field, Form } from '../shared/fields.js';
import { useAction } from '../shared/requests.js';
import { Alert } from '../shared/widgets.js';

interface Props {
  id: string;
  /** Absent if no list has it. */
  chat?: Chat;
  /** With the chat as it is afterwards, unless it was deleted. */
  onChanged(this: void, chat?: Chat): void;
}

export function ChatActions({ id, chat, onChanged }: Props): VNode {
  const { client } = useSession();
  const archiving = useAction();
  const [dialog, setDialog] = useState<'rename' | 'delete'>();
  const [title, setTitle] = useState('');
  const close = (): void => setDialog(undefined);
  const beginRename = (): void => {
    setTitle(chat?.title ?? '');
    setDialog('rename');
  };
  const change = async (fields: Partial<Chat>): Promise<void> =>
    onChanged(await client.request<Chat>('PATCH', `/v1/chats/${encodeURIComponent(id)}`, fields));
  const rename = async (): Promise<void> => {
    await change({ title: title.trim() || null });
    close();
  };
  const archive = (): void => {
    if (!archiving.busy) archiving.run(() => change({ archived: !chat?.archived }));
  };
  const erase = async (): Promise<void> => {
    await client.chats.delete(id);
    onChanged();
    if (location.hash === linkTo('chats', id)) goTo('chats');
  };
  return (
    <div class="chat-actions">
      <button onClick={beginRename}>Rename</button>
      <button aria-busy={archiving.busy} onClick={archive}>
        {chat?.archived ? 'Unarchive' : 'Archive'}
      </button>
      <button class="danger" onClick={() => setDialog('delete')}>
        Delete
      </button>
      <Alert message={archiving.error} />
      {dialog === 'rename' && (
        <Dialog title="Rename the chat" onClose={close}>
          <Form submit="Save" onSubmit={rename} onCancel={close}>
            <Field
              label="Title"
              hint="If empty, it is the start of the first message."
              value={title}
              onChange={setTitle}
            />
          </Form>
        </Dialog>
      )}
      {dialog === 'delete' && (
        <Dialog title="Delete the chat?" onClose={close}>
          <Form submit="Delete the chat" dangerous onSubmit={erase} onCancel={close}>
            <p tabIndex={-1} autofocus>
              This deletes every run of “{chat?.title || id}”, and cannot be undone.
            </p>
          </Form>
        </Dialog>
      )}
    </div>
  );
}
