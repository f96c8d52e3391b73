// This module finds well-known kinds of credential, with secretlint's recommended rules and a few that they lack.
import { rules } from '@secretlint/secretlint-rule-preset-recommend';
import type { Span } from './spans.js';

interface Report {
  message: { id: string; values?: Record<string, unknown> };
  range: Span;
}

/** The part of secretlint's interface that its rules use. Its own runner is asynchronous, and made for files. */
interface Rule {
  meta: { id: string };
  create(context: object, options: object): { file(source: { content: string; ext: string }): void };
}

/**
 * The first lets a text turn the rules off, and the second reads files. The others take a whole URL and what follows
 * it, where `MORE` takes the password.
 */
const LEFT_OUT = /-(filter-comments|gcp|basicauth|database-connection-string)$/;

/** Every repeat is bounded or ends its pattern, so these take linear time too. */
const MORE = [
  /(?<=[a-z]:\/\/[^\s:/@"]{0,100}:)[^\s/@"]{1,200}(?=@)/g, // A URL's password
  /(?<=\b[Bb]earer |_authToken=)[\w.~+/-]{20}[\w.~+/=-]*/g,
  /(?<![\w-])eyJ[\w-]{8,2000}\.eyJ[\w-]{8,16000}\.[\w-]*/g, // JWTs
  /\bsk-(?:ant|proj|svcacct|admin|or)-[\w-]{20}[\w-]*/g, // Model vendors' keys, of any length
  /\b(?:[rs]k_(?:live|test)|whsec)_[A-Za-z0-9+/]{16}[A-Za-z0-9+/=]*/g, // Stripe's keys, and webhook secrets
  /\brf_key_[0-9a-f]{24}_[0-9a-f]{64}/g, // Runfeed's managed keys
  /\bAIza[\w-]{35}/g, // Google's API keys
  /-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----[A-Za-z0-9+/=\s\\]*(?:-----END [A-Z ]{1,40}-----)?/g, // Also cut off
];

/** Most tokens, words and ids are ruled out by these two. */
const LONG_WORD = /\S{12}/;
const NOT_AN_ID = /[^0-9a-f-]/;

let reports: Report[] = [];
const context = {
  createTranslator: () => (id: string, values?: Record<string, unknown>) => ({ id, values }),
  report: (report: Report) => void reports.push(report),
};
const scanners = (rules as unknown as Rule[])
  .filter(({ meta }) => !LEFT_OUT.test(meta.id))
  .map((rule) => rule.create(context, { enableIDScanRule: true }));

export function findSecrets(text: string): Span[] {
  if (!LONG_WORD.test(text) || !NOT_AN_ID.test(text)) return [];
  const source = { content: text, ext: '' };
  for (const scanner of scanners) scanner.file(source);
  const spans = reports.filter(({ message }) => message.id !== 'AWSAccountID').map((report) => spanOf(report, text));
  reports = [];
  for (const pattern of MORE)
    for (let match; (match = pattern.exec(text));) spans.push([match.index, pattern.lastIndex]);
  return spans;
}

/** Some rules give a range that has the secret's length but begins at the name before it. */
function spanOf({ message, range: [start, end] }: Report, text: string): Span {
  const secret = Object.values(message.values ?? {}).find(
    (value): value is string => typeof value === 'string' && value.length === end - start,
  );
  const at = secret === undefined ? start : Math.max(start, text.indexOf(secret, start));
  return [at, at + end - start];
}
