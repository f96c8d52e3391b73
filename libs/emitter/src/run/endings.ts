// This module builds the events that end a run or a scope, whatever was returned or thrown.
import {
  draftFromValues,
  endingOf,
  stopsAttempt,
  stringifyJson,
  type Draft,
  type JsonObject,
  type RunfeedError,
} from '#libs/events';

const LONGEST_TEXT = 8192;

export interface ErrorDescription {
  message: string;
  name?: string;
  code?: string | number;
}

/** The work was done even if its result cannot be stored, so it completes and says what is missing. */
export function completion(
  draft: (data: JsonObject) => Draft,
  field: string,
  result: unknown,
  onOmitted: (error: RunfeedError) => void,
): Draft {
  try {
    return draft({ [field]: result });
  } catch (error) {
    onOmitted((error as RunfeedError).at(`The ${field} was left out`));
    return draft({ [`${field}_error`]: describeError(error) });
  }
}

export function failure(runId: string, error: unknown): Draft {
  return draftFromValues(runId, { type: 'run.failed', data: { error: describeError(error) } });
}

/** The log adds the attempt's number, or stores a `run.failed` if the run has no `retry_window`. */
export function attemptFailure(runId: string, error: unknown): Draft {
  return draftFromValues(runId, { type: 'run.attempt_failed', data: { error: describeError(error) } });
}

/** Whether a handle can store nothing after an event of this type. */
export function isLastOfAttempt(type: string): boolean {
  return endingOf(type) !== undefined || stopsAttempt(type);
}

/** Small and encodable, whatever was thrown. No stack: events reach browsers. */
export function describeError(error: unknown): ErrorDescription {
  try {
    if (typeof error !== 'object' || error === null) return { message: shorten(String(error)) };
    const { message, name, code } = error as Record<string, unknown>;
    return {
      message: shorten(typeof message === 'string' ? message : stringifyJson(error)),
      name: typeof name === 'string' ? shorten(name) : undefined,
      code: typeof code === 'string' ? shorten(code) : typeof code === 'number' ? code : undefined,
    };
  } catch {
    return { message: 'A value was thrown that cannot be described.' };
  }
}

function shorten(text: string): string {
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text;
}
