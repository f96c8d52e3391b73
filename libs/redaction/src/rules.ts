// This module checks and compiles redaction rules: the word `secrets`, and regular expressions in RE2's syntax.
import { RE2JS } from 're2js';
import { messageOf, quote, RunfeedError } from '#libs/events';
import { findSecrets } from './secrets.js';
import type { Finder, Span } from './spans.js';

const MAX_RULES = 32;
const MAX_LENGTH = 1_000;
/** Instructions. A character costs time in proportion to this, at worst. */
const MAX_PROGRAM = 2_000;
/** Milliseconds for the matches of one pattern in one string, and more for each of its characters. */
const TIME_LIMIT = 1_000;
const TIME_PER_CHARACTER = 0.01;

/** Throws `invalid_request`, naming the rule and the cause. */
export function checkRules(rules: string[]): string[] {
  if (rules.length > MAX_RULES)
    throw new RunfeedError('invalid_request', `There may be ${MAX_RULES} redaction rules; got ${rules.length}.`);
  for (const rule of rules) compileRule(rule);
  return rules;
}

/** Splits at commas and line breaks. A comma inside brackets, as in `\d{3,5}`, or after a backslash is a pattern's own. */
export function splitRules(list: string): string[] {
  const rules = [''];
  let depth = 0;
  for (const [part] of list.matchAll(/\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|[^]/g)) {
    if (part === '(' || part === '{') depth++;
    else if (part === ')' || part === '}') depth--;
    if (part === '\n' || (part === ',' && depth <= 0)) rules.push('');
    else rules[rules.length - 1] += part;
  }
  if (depth > 0) throw new RunfeedError('invalid_request', 'A bracket is not closed. Write \\( or \\{ to match one.');
  return rules.map((rule) => rule.trim()).filter(Boolean);
}

export function compileRule(rule: string): Finder {
  if (rule === 'secrets') return findSecrets;
  const pattern = compilePattern(rule);
  return (text) => (pattern.test(text) ? findAll(pattern, text) : []);
}

function compilePattern(rule: string): RE2JS {
  const refuse = (cause: string): never => {
    throw new RunfeedError('invalid_request', `The redaction rule ${quote(rule)} cannot be used: ${cause}.`);
  };
  if (rule.length > MAX_LENGTH) refuse(`it is longer than ${MAX_LENGTH} characters`);
  let pattern: RE2JS;
  try {
    pattern = RE2JS.compile(rule);
  } catch (error) {
    const needsBacktracking = /\(\?<?[=!]|\\[1-9k]/.test(rule);
    return refuse(messageOf(error) + (needsBacktracking ? '. RE2 has no lookarounds or backreferences' : ''));
  }
  if (pattern.programSize() > MAX_PROGRAM) refuse('it is too large; lower its counts of repeats');
  if (pattern.test('')) refuse('it matches the empty text');
  return pattern;
}

/**
 * Each search is linear, but one such as `a*b|a` reads to the end for every match. The time limit keeps the whole
 * linear too, and errs on the safe side: all the rest of the text counts as a match.
 */
function findAll(pattern: RE2JS, text: string): Span[] {
  const deadline = performance.now() + TIME_LIMIT + text.length * TIME_PER_CHARACTER;
  const spans: Span[] = [];
  for (const matcher = pattern.matcher(text); matcher.find();) {
    const [start, end] = [matcher.start(), matcher.end()];
    if (performance.now() > deadline) return [...spans, [start, text.length]];
    if (end > start) spans.push([start, end]);
  }
  return spans;
}
