// This module checks the options and labels that a run is given.
import { RunfeedError } from '../errors.js';
import { isObject } from '../json/exact-json.js';
import { LIMITS } from '../limits.js';
import { isName, NAME_RULE, quote } from '../event/names.js';
import { typesOf, type Selection } from '../selection/presets.js';
import type { RunOptions } from './run-state.js';

const MAX_SECONDS = 86_400;
const LABEL_VALUE = new RegExp(`^[^\\0\\p{Cs}]{0,${LIMITS.labelValueLength}}$`, 'u');

/** The one check of run options, for the HTTP API and for emitters that write to NATS themselves. */
export function checkRunOptions(given: { [Option in keyof RunOptions]?: unknown }): RunOptions {
  const options: RunOptions = {};
  if (given.labels != null) options.labels = checkLabels(given.labels);
  if (given.events != null) {
    typesOf(given.events);
    options.events = given.events as Selection;
  }
  if (given.max_duration != null) options.max_duration = checkSeconds('max_duration', given.max_duration);
  if (given.idle_timeout != null) options.idle_timeout = checkSeconds('idle_timeout', given.idle_timeout);
  if (given.retry_window != null)
    options.retry_window = checkSeconds('retry_window', given.retry_window, LIMITS.waitSeconds);
  if (given.heartbeat_interval != null)
    options.heartbeat_interval = checkSeconds('heartbeat_interval', given.heartbeat_interval, LIMITS.heartbeatInterval);
  if (given.session != null) {
    if (typeof given.session !== 'boolean')
      throw invalid(`"session" must be true or false; got ${quote(given.session)}.`);
    options.session = given.session;
  }
  return options;
}

/** Numbers and booleans are taken as their text, since ids are often numbers. */
export function checkLabels(labels: unknown): Record<string, string> {
  if (!isObject(labels)) throw invalid(`"labels" must be an object; got ${quote(labels)}.`);
  const entries = Object.entries(labels).filter(([, value]) => value != null);
  if (entries.length > LIMITS.labels) throw invalid(`A run has at most ${LIMITS.labels} labels.`);
  return Object.fromEntries(
    entries.map(([name, value]) => {
      if (!isName(name)) throw invalid(`A label's name must be ${NAME_RULE}; got ${quote(name)}.`);
      if (isObject(value) || Array.isArray(value) || !LABEL_VALUE.test(String(value))) {
        throw invalid(
          `Label "${name}" must be text of at most ${LIMITS.labelValueLength} characters; got ${quote(value)}.`,
        );
      }
      return [name, String(value)];
    }),
  );
}

function checkSeconds(option: string, value: unknown, most = MAX_SECONDS): number {
  if (typeof value === 'number' && value >= 1 && value <= most) return value;
  throw invalid(`"${option}" must be a number of seconds from 1 to ${most}; got ${quote(value)}.`);
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
