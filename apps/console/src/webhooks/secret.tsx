// This module rotates an endpoint's signing secret, and shows a new one.
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { useSession } from '../session.js';
import { moment } from '../shared/format.js';
import { useAction } from '../shared/requests.js';
import { Alert, Code, onSubmitted } from '../shared/widgets.js';
import { Field } from './fields.js';

/** By their length in seconds. */
const OVERLAPS: [string, string][] = [
  ['0', 'None: the old secret stops now'],
  ['3600', '1 hour'],
  ['86400', '24 hours'],
  ['604800', '7 days'],
];

export interface Secret {
  secret: string;
  /** After a rotation, until when the old secret signs too. It is null if there was no overlap. */
  previous_expires_at?: string | null;
}

interface RotateProps {
  path: string;
  onRotated(this: void, secret: Secret): void;
  onCancel(this: void): void;
}

export function RotateForm({ path, onRotated, onCancel }: RotateProps): VNode {
  const { client } = useSession();
  const action = useAction();
  const [overlap, setOverlap] = useState('86400');
  const [own, setOwn] = useState('');
  const rotate = async (): Promise<void> => {
    const body = { overlap: Number(overlap), secret: own.trim() || undefined };
    const answer = await client.request<Secret>('POST', `${path}/rotate`, body);
    onRotated(body.overlap > 0 ? answer : { ...answer, previous_expires_at: null });
  };
  return (
    <form class="fields" onSubmit={onSubmitted(() => action.busy || action.run(rotate))}>
      <p>
        The new secret signs every request from now on. During the overlap the old one signs too, so your receiver can
        verify with either while you update it. After that, a receiver that has only the old secret refuses every event.
      </p>
      <Field
        label="Overlap"
        hint="Choose none if the old secret has leaked."
        options={OVERLAPS}
        value={overlap}
        onChange={setOverlap}
      />
      <Field
        label="Your own secret"
        hint="Leave it empty to have one made."
        placeholder="whsec_…"
        value={own}
        onChange={setOwn}
      />
      <footer>
        <Alert message={action.error} />
        <div class="actions">
          <button class="primary" aria-disabled={action.busy}>
            Rotate
          </button>
          <button type="button" onClick={onCancel}>
            Cancel
          </button>
        </div>
      </footer>
    </form>
  );
}

export function NewSecret({ secret, previous_expires_at, onHide }: Secret & { onHide(this: void): void }): VNode {
  const box = useRef<HTMLElement>(null);
  useEffect(() => box.current!.focus(), [secret]);
  return (
    <section class="new-secret" ref={box} tabIndex={-1} aria-label="Signing secret">
      <h2>Copy the signing secret. It is shown only now.</h2>
      <Code text={secret} />
      {previous_expires_at && <p>The old secret signs too until {moment(previous_expires_at)}.</p>}
      {previous_expires_at === null && <p>The old secret no longer signs.</p>}
      <button onClick={onHide}>I have saved it</button>
    </section>
  );
}
