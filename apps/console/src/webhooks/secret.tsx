// This module rotates an endpoint's signing secret, and shows a new one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useSession } from '../session.js';
import { Field, Form } from '../shared/fields.js';
import { moment } from '../shared/format.js';
import { ShownOnce } from '../shared/shown-once.js';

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
  const [overlap, setOverlap] = useState('86400');
  const [own, setOwn] = useState('');
  const rotate = async (): Promise<void> => {
    const body = { overlap: Number(overlap), secret: own.trim() || undefined };
    const answer = await client.request<Secret>('POST', `${path}/rotate`, body);
    onRotated(body.overlap > 0 ? answer : { ...answer, previous_expires_at: null });
  };
  return (
    <Form submit="Rotate" onSubmit={rotate} onCancel={onCancel}>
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
    </Form>
  );
}

export function NewSecret({ secret, previous_expires_at, onHide }: Secret & { onHide(this: void): void }): VNode {
  return (
    <ShownOnce noun="signing secret" secret={secret} onHide={onHide}>
      {previous_expires_at && <p>The old secret signs too until {moment(previous_expires_at)}.</p>}
      {previous_expires_at === null && <p>The old secret no longer signs.</p>}
    </ShownOnce>
  );
}
