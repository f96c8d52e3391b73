// This module words a question, the answers that it offers, and what became of it.
import type { AskedQuestion } from '#libs/client';
import { asText } from '../shared/format.js';

const VALUE_LENGTH = 2_000;

type Question = AskedQuestion['question'];

interface Option {
  label: string;
  value: unknown;
  isPrimary?: boolean;
}

export function promptOf({ prompt, request_id }: Question): string {
  return asText(prompt ?? request_id);
}

/** None if the answer is to be typed. */
export function optionsOf(question: Question): Option[] {
  const { choices } = question;
  if (Array.isArray(choices) && choices.length > 0)
    return choices.map((value: unknown) => ({ label: asText(value), value }));
  if (!isApproval(question)) return [];
  return [
    { label: 'Deny', value: false },
    { label: 'Approve', value: true, isPrimary: true },
  ];
}

export function describeOutcome({ question, status, value, actor }: AskedQuestion): string {
  if (status === 'expired') return 'Expired without an answer';
  if (status !== 'answered') return 'Not answered in this run';
  const by = actor ? ` by ${asText(actor)}` : '';
  if (isApproval(question) && typeof value === 'boolean') return `${value ? 'Approved' : 'Denied'}${by}`;
  const text = asText(value);
  return `Answered “${text.length > VALUE_LENGTH ? `${text.slice(0, VALUE_LENGTH)}…` : text}”${by}`;
}

function isApproval({ kind }: Question): boolean {
  return kind === 'approval' || kind === 'permission';
}
