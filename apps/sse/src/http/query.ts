/** Reads and checks a request's query, headers and run id. */
import type { IncomingMessage } from 'node:http';
import { createParamDecorator } from '@nestjs/common';
import {
  checkLabels,
  isName,
  NAME_RULE,
  normalizeTimestamp,
  quote,
  type RunfeedError,
  type RunKey,
} from '#libs/events';
import { keyFor, type SignedInRequest } from '../credentials/credential.js';
import { invalidRequest } from './respond.js';

const NO_PARAMS = new URLSearchParams();
const LONGEST_SEARCH = 1_000;

/** A request's query, read with errors that name the parameter. An empty value counts as absent. */
export class Query {
  private readonly params: URLSearchParams;

  constructor(private readonly request: SignedInRequest) {
    const { url = '' } = request;
    const start = url.indexOf('?');
    this.params = start === -1 ? NO_PARAMS : new URLSearchParams(url.slice(start));
  }

  text(name: string): string | undefined {
    return this.params.get(name) || undefined;
  }

  /** Text to look for in Postgres, which takes no NUL. */
  searchText(name: string): string | undefined {
    const text = this.text(name);
    if (text?.includes('\0')) throw invalidRequest(`"${name}" cannot hold the character NUL.`);
    return text;
  }

  /** Words to search for. Here an empty value is not absent: it has no word, and so finds nothing. */
  words(name: string): string | undefined {
    const text = this.text(name) ?? this.params.get(name) ?? undefined;
    if ([...(text ?? '')].length <= LONGEST_SEARCH) return text;
    throw invalidRequest(`"${name}" can have at most ${LONGEST_SEARCH} characters.`);
  }

  /** Of the parameters that have a value. */
  names(): string[] {
    return [...this.params].flatMap(([name, value]) => (value ? [name] : []));
  }

  /** Repeats only, for values that may hold a comma. */
  all(name: string): string[] {
    return this.params.getAll(name).filter(Boolean);
  }

  /** Commas or repeats. */
  list(name: string): string[] | undefined {
    const items = this.all(name).flatMap((value) => value.split(',').map((item) => item.trim()));
    return items.some(Boolean) ? items.filter(Boolean) : undefined;
  }

  choices<T extends string>(name: string, allowed: readonly T[]): T[] | undefined {
    return this.list(name)?.map((item) => {
      const choice = allowed.find((candidate) => candidate === item);
      if (choice) return choice;
      throw invalidRequest(`"${name}" must be one of ${allowed.join(', ')}; got ${quote(item)}.`);
    });
  }

  choice<T extends string>(name: string, allowed: readonly T[]): T | undefined {
    const [choice, ...others] = new Set(this.choices(name, allowed));
    if (others.length > 0) throw invalidRequest(`"${name}" takes one value: ${allowed.join(' or ')}.`);
    return choice;
  }

  integer(name: string, min?: number, max?: number): number | undefined {
    return parseInteger(name, this.text(name), min, max);
  }

  boolean(name: string): boolean | undefined {
    const value = this.params.get(name);
    if (value === null) return undefined;
    // A bare `?end` means yes.
    if (['', 'true', '1'].includes(value.toLowerCase())) return true;
    if (['false', '0'].includes(value.toLowerCase())) return false;
    throw invalidRequest(`"${name}" must be true or false; got ${quote(value)}.`);
  }

  time(name: string): string | undefined {
    // An unescaped "+" of an offset arrives as a space.
    const text = this.text(name)?.replace(/(?<=:\d\d(?:\.\d+)?) (?=\d\d)/, '+');
    return text && parseTime(name, text);
  }

  runKey(): RunKey | undefined {
    const runId = this.text('run_id');
    return runId === undefined ? undefined : keyFor(this.request.credential!, runId);
  }

  /** `label=name:value` or `label=name=value`, repeated for several. */
  labels(): Record<string, string> | undefined {
    const pairs = this.all('label').map((pair) => {
      const [, name, value] = /^([^:=]+)[:=](.*)$/s.exec(pair) ?? [];
      if (name === undefined) throw invalidRequest(`"label" must look like name:value; got ${quote(pair)}.`);
      return [name, value!] as const;
    });
    const labels = new Map<string, string>();
    for (const [name, value] of pairs) {
      if ((labels.get(name) ?? value) !== value)
        throw invalidRequest(`"label" gives ${quote(name)} twice. A run has one value for each label.`);
      labels.set(name, value);
    }
    return labels.size > 0 ? checkLabels(Object.fromEntries(labels)) : undefined;
  }
}

export function parseInteger(
  name: string,
  text: string | undefined,
  min = 0,
  max = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (!text) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
  throw invalidRequest(`"${name}" must be a whole number, ${range}; got ${quote(text)}.`);
}

export function parseTime(name: string, value: unknown): string {
  try {
    return normalizeTimestamp(value, name);
  } catch (error) {
    throw invalidRequest((error as RunfeedError).message);
  }
}

export function checkName(field: string, value: unknown): string {
  if (isName(value)) return value;
  throw invalidRequest(`"${field}" must be a string of ${NAME_RULE}; got ${quote(value)}.`);
}

export function headerOf(request: IncomingMessage, name: string): string | undefined {
  const value = request.headers[name];
  return typeof value === 'string' && value !== '' ? value : undefined;
}

export const QueryOf = createParamDecorator((_, context) => new Query(context.switchToHttp().getRequest()));

/** The key of the route's `:runId`, in the tenant that the request acts in. */
export const RunKeyOf = createParamDecorator((_, context) => {
  const { credential, params } = context.switchToHttp().getRequest<SignedInRequest & { params: { runId?: string } }>();
  return keyFor(credential!, params.runId);
});
