// This module is the view of one webhook endpoint, with its actions.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Warning } from '#libs/events';
import { goTo, linkTo } from '../route.js';
import { useSession } from '../session.js';
import { Dialog } from '../shared/dialog.js';
import { count } from '../shared/format.js';
import { useAction, usePoll } from '../shared/requests.js';
import { Alert, Badge, Labels, onSubmitted } from '../shared/widgets.js';
import { Attempts } from './attempts.js';
import { DeadLetters } from './dead-letters.js';
import { EndpointForm } from './endpoint-form.js';
import { healthOf, selectionOf, type Endpoint } from './endpoint.js';
import { NewSecret, RotateForm, type Secret } from './secret.js';

interface Props {
  id: string;
  /** Known only just after the endpoint was created or its secret was rotated. */
  secret?: Secret;
  onSecret(this: void, secret: Secret | undefined): void;
  onChange(this: void): void;
}

export function EndpointDetail({ id, secret, onSecret, onChange }: Props): VNode {
  const { client } = useSession();
  const path = `/v1/webhooks/${encodeURIComponent(id)}`;
  const { data: endpoint, error, refresh } = usePoll<Endpoint & { waiting_runs: number }>(path);
  const action = useAction();
  const [notice, setNotice] = useState('');
  const [dialog, setDialog] = useState<'edit' | 'rotate'>();
  if (!endpoint) {
    return (
      <div class="detail">
        {error ? <Alert message={error} /> : <p class="empty">Loading…</p>}
        {error && <a href={linkTo('webhooks')}>All endpoints</a>}
      </div>
    );
  }

  const post = <Answer,>(route: string, body?: object, describe?: (answer: Answer) => string): void =>
    action.run(async () => {
      setNotice('');
      const answer = await client.request<Answer>('POST', `${path}/${route}`, body);
      setNotice(describe?.(answer) ?? '');
      refresh();
      onChange();
    });
  const open = (name: typeof dialog): void => {
    setNotice('');
    setDialog(name);
  };
  const close = (): void => setDialog(undefined);
  const save = async (changes: object): Promise<void> => {
    await client.request('PATCH', path, changes);
    close();
    setNotice('Saved.');
    refresh();
    onChange();
  };
  const onRotated = (rotated: Secret): void => {
    close();
    onSecret(rotated);
  };
  const isActive = endpoint.status === 'active';
  const caveat = isActive ? '' : ' It is sent when you resume the endpoint.';
  const replay = (what: object): void =>
    post<{ runs: number; warnings?: Warning[] }>('replay', what, ({ runs, warnings = [] }) => {
      const queued = runs > 0 ? [`Replay queued for ${count(runs, 'run')}.${caveat}`] : [];
      return [...queued, ...warnings.map(({ detail }) => detail)].join(' ') || 'There is nothing to replay.';
    });
  const dismiss = (what: object): void =>
    post<{ dismissed: number }>('dismiss', what, ({ dismissed }) => `Dismissed ${count(dismissed, 'dead letter')}.`);
  const test = (): void =>
    post<{ error: string | null; status: number }>('test', undefined, ({ error, status }) =>
      error
        ? `The test failed: ${error}`
        : `The endpoint answered ${status}.${isActive ? '' : ' It gets no events until you resume it.'}`,
    );
  const remove = (): void =>
    action.run(async () => {
      await client.request('DELETE', path);
      onChange();
      goTo('webhooks');
    });

  return (
    <>
      <header class="heading endpoint">
        <div class="title">
          <a class="back" href={linkTo('webhooks')} aria-label="All endpoints">
            ←
          </a>
          <h1>{endpoint.url}</h1>
          <Badge status={healthOf(endpoint)} />
        </div>
        <div class="facts">
          {endpoint.description && <span>{endpoint.description}</span>}
          <span>{selectionOf(endpoint)}</span>
          {endpoint.all_tenants && <span>All tenants</span>}
          {endpoint.run_id && <span>Only run {endpoint.run_id}</span>}
          {endpoint.format !== 'native' && <span>Format {endpoint.format}</span>}
          <span>{count(endpoint.waiting_runs, 'waiting run')}</span>
          <span>{count(endpoint.dead_letters, 'dead letter')}</span>
          <Labels labels={endpoint.labels} />
        </div>
      </header>
      <div class="detail endpoint">
        <div class="actions">
          <button onClick={test}>Send a test</button>
          <button onClick={() => post(isActive ? 'pause' : 'resume')}>{isActive ? 'Pause' : 'Resume'}</button>
          <button onClick={() => open('edit')}>Edit</button>
          <button onClick={() => open('rotate')}>Rotate secret</button>
          <form class="actions" onSubmit={onSubmitted(({ run_id }) => replay({ run_id }))}>
            <input name="run_id" aria-label="Run to replay" placeholder="Run id" required />
            <button>Replay run</button>
          </form>
          <button
            class="danger"
            onClick={() => confirm('Delete this endpoint and its waiting deliveries?') && remove()}
          >
            Delete
          </button>
        </div>
        <div class="outcome">
          <p class="notice" role="status">
            {action.busy ? 'Working…' : notice}
          </p>
          <Alert message={action.error ?? error} />
        </div>
        <Alert message={endpoint.disabled_reason ?? undefined} />
        {endpoint.warnings?.map(({ detail }) => (
          <p class="caution" key={detail}>
            {detail}
          </p>
        ))}
        {secret && <NewSecret {...secret} onHide={() => onSecret(undefined)} />}
        <DeadLetters path={`${path}/dead-letters`} endpoint={endpoint} onDismiss={dismiss} onReplay={replay} />
        <Attempts path={`${path}/attempts`} endpoint={endpoint} onReplay={replay} />
      </div>
      {dialog === 'edit' && (
        <Dialog title="Edit the endpoint" onClose={close}>
          <EndpointForm endpoint={endpoint} onSave={save} onCancel={close} />
        </Dialog>
      )}
      {dialog === 'rotate' && (
        <Dialog title="Rotate the signing secret?" onClose={close}>
          <RotateForm path={path} onRotated={onRotated} onUnconfirmed={onSecret} onCancel={close} />
        </Dialog>
      )}
    </>
  );
}
