// This module rotates an endpoint's signing secret, and shows a new one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { ClientError } from '#libs/client';
import { useSession } from '../session.js';
import { Field, Form } from '../shared/fields.js';
import { moment } from '../shared/format.js';
import { explain } from '../shared/requests.js';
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
  /** The endpoint had this secret already. */
  unchanged?: boolean;
  /** The rotation got no answer, so it may or may not have been made. */
  unconfirmed?: boolean;
}

interface RotateProps {
  path: string;
  onRotated(this: void, secret: Secret): void;
  onUnconfirmed(this: void, secret: Secret): void;
  onCancel(this: void): void;
}

export function RotateForm({ path, onRotated, onUnconfirmed, onCancel }: RotateProps): VNode {
  const { client } = useSession();
  const [overlap, setOverlap] = useState('86400');
  const [own, setOwn] = useState('');
  // Made here, so that it is not lost with the answer, and sending it again changes nothing.
  const [made] = useState(newSecret);
  const [unconfirmed, setUnconfirmed] = useState<string>();
  const rotate = async (): Promise<void> => {
    const body = { overlap: Number(overlap), secret: own.trim() || made };
    const { secret } = body;
    try {
      const answer = await client.request<Secret>('POST', `${path}/rotate`, body);
      const previous_expires_at = body.overlap > 0 ? answer.previous_expires_at : null;
      onRotated({ secret, previous_expires_at, unchanged: answer.unchanged && secret !== unconfirmed });
    } catch (error) {
      if (error instanceof ClientError && error.status >= 400 && error.status < 500) throw error;
      setUnconfirmed(secret);
      onUnconfirmed({ secret, unconfirmed: true });
      const advice = 'The secret may have been rotated. Press Rotate again to be sure: it sends the same one.';
      throw new Error(`${advice} ${explain(error)}`, { cause: error });
    }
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

export function NewSecret({ onHide, ...shown }: Secret & { onHide(this: void): void }): VNode {
  const { secret, previous_expires_at, unchanged, unconfirmed } = shown;
  const until = previous_expires_at && moment(previous_expires_at);
  if (unchanged) {
    return (
      <p class="caution" role="alert">
        The secret was not changed: the endpoint had this one already, and it still signs.
        {until && ` An earlier one signs too until ${until}.`}
      </p>
    );
  }
  return (
    <ShownOnce noun="signing secret" secret={secret} onHide={onHide}>
      {unconfirmed && <p>The rotation was not confirmed, so either this secret or the old one may be in use.</p>}
      {until && <p>The old secret signs too until {until}.</p>}
      {previous_expires_at === null && <p>The old secret no longer signs.</p>}
    </ShownOnce>
  );
}

function newSecret(): string {
  return `whsec_${btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(32))))}`;
}
