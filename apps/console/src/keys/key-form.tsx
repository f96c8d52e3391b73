// This module is the form that creates an API key.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useSession } from '../session.js';
import { Field, Form } from '../shared/fields.js';

const ROLES: [string, string][] = [
  ['read', 'read: sees runs and chats'],
  ['publish', 'publish: for agents'],
  ['full', 'full: does everything in this tenant'],
];

const LIFETIMES: [days: string, text: string][] = [
  ['', 'Never'],
  ['1', 'In a day'],
  ['30', 'In 30 days'],
  ['90', 'In 90 days'],
  ['365', 'In a year'],
];

export interface CreatedKey {
  id: string;
  key: string;
}

interface Props {
  onCreated(this: void, created: CreatedKey): void;
  onCancel(this: void): void;
}

export function KeyForm({ onCreated, onCancel }: Props): VNode {
  const { client } = useSession();
  const [name, setName] = useState('');
  const [role, setRole] = useState('read');
  const [days, setDays] = useState('');
  const create = async (): Promise<void> => {
    const body = { role, name: name.trim() || undefined, expires_in: Number(days) * 86_400 || undefined };
    onCreated(await client.request<CreatedKey>('POST', '/v1/keys', body));
  };
  return (
    <Form submit="Create" onSubmit={create} onCancel={onCancel}>
      <Field
        label="Name"
        hint="Who holds it. Its answers, cancels and messages are recorded under this name."
        value={name}
        onChange={setName}
      />
      <Field label="Role" options={ROLES} value={role} onChange={setRole} />
      <Field label="Expires" options={LIFETIMES} value={days} onChange={setDays} />
    </Form>
  );
}
