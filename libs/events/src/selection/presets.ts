// This module decides which events a run stores, from a preset or a list of types.
import type { Draft } from '../event/draft.js';
import { RunfeedError } from '../errors.js';
import { compileFilter } from './filter.js';
import { CUSTOM_NAME_RULE, isCustomName, quote } from '../event/names.js';
import { NATIVE_TYPES } from '../event/catalogue.js';

/** Dockrion's names for events, which presets and lists are written in. The rest of its names are ours too. */
const ALIASES = new Map([
  ['started', 'run.started'],
  ['complete', 'run.completed'],
  ['error', 'run.failed'],
  ['cancelled', 'run.cancelled'],
  ['token', 'text.delta'],
  ['step', 'step.*'],
  ['custom', 'custom:*'],
]);

const PRESETS = new Map([
  ['minimal', []],
  ['chat', ['token']],
  ['debug', ['token', 'step', 'progress', 'checkpoint', 'heartbeat']],
  ['all', ['*']],
]);

export const PRESET_NAMES: readonly string[] = [...PRESETS.keys()];

const ATTEMPT_TYPES = ['run.resumed', 'run.attempt_failed', 'run.suspended'];
const LONGEST_LIST = 100;

/** A preset's name, or a list of event names. */
export type Selection = string | string[];

/** The type patterns of a selection. A run's start and ending are left to the filter. Throws on an unknown name. */
export function typesOf(selection: unknown): string[] {
  if (typeof selection === 'string') {
    const preset = PRESETS.get(selection);
    if (preset) return preset.map(nativeName);
    throw invalid(`There is no preset ${quote(selection)}; the presets are ${PRESET_NAMES.join(', ')}.`);
  }
  if (Array.isArray(selection) && selection.length <= LONGEST_LIST) return selection.map(checkName);
  throw invalid(`Events are chosen by a preset or a list of up to ${LONGEST_LIST} names; got ${quote(selection)}.`);
}

/**
 * What a run with this `events` option takes. Questions always pass, or their agent would wait for ever. So do the events
 * of attempts, and the checkpoints of a run that is `resumable`.
 */
export function compileSelection(
  selection: Selection | undefined,
  resumable = false,
): ((event: Pick<Draft, 'type' | 'sourceType' | 'requestId'>) => boolean) | undefined {
  if (selection === undefined) return undefined;
  const selected = compileFilter({
    types: [...typesOf(selection), ...ATTEMPT_TYPES, ...(resumable ? ['checkpoint'] : [])],
    lifecycle: true,
  });
  return (event) => event.requestId !== undefined || selected(event);
}

/** Reads a list from a URL or a command line, where a preset and a list of one name look alike. */
export function selectionFrom(names: string[]): Selection {
  const [name = ''] = names;
  const isEvent = ALIASES.has(name) || /[.:*]/.test(name) || NATIVE_TYPES.some((type) => type === name);
  return names.length === 1 && !isEvent ? name : names;
}

/** Adds what `token`, `custom` and the like stand for to a list in which any name is allowed. */
export function withAliases(names: readonly string[]): string[] {
  return [...new Set([...names, ...names.map(nativeName)])];
}

function nativeName(name: string): string {
  return ALIASES.get(name) ?? name;
}

function checkName(given: unknown): string {
  const name = typeof given === 'string' ? nativeName(given) : '';
  if (name.startsWith('custom:')) {
    if (name === 'custom:*' || isCustomName(name.slice('custom:'.length))) return name;
    throw invalid(`A custom event's name must be ${CUSTOM_NAME_RULE}; got ${quote(given)}.`);
  }
  const matches = (type: string): boolean =>
    type === name ||
    (name.endsWith('*') && type.startsWith(name.slice(0, -1))) ||
    (name.startsWith('*.') && type.endsWith(name.slice(1)));
  if (NATIVE_TYPES.some(matches)) return name;
  throw invalid(
    `There is no event ${quote(given)}. Use a type such as tool.started, a pattern such as tool.*, custom:<name>, or one of ${[...ALIASES.keys()].join(', ')}.`,
  );
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
