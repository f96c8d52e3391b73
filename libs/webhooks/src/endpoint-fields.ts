// This module validates the fields that a user gives for an endpoint.
import { checkLabels, checkRunId, isObject, numberOf, quote, RunfeedError, typesOf } from '#libs/events';
import type { EndpointOptions } from '#libs/store';
import type { AddressGuard } from './address-guard.js';
import { checkEndpointUrl } from './endpoint-url.js';
import { checkTypes } from './selection.js';
import { isWebhookFormat, WEBHOOK_FORMATS } from './webhook-format.js';

const MAX_HEADERS = 20;
const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9a-z-]{1,128}$/;
const HEADER_VALUE = /^[\t -~]{0,4096}$/;
const OWN_HEADERS =
  /^(webhook-.*|host|content-(length|type|encoding)|transfer-encoding|connection|keep-alive|upgrade|expect|te|trailer)$/;

export interface EndpointFields extends Omit<EndpointOptions, 'run_id'> {
  run_id: string | null;
  headers: Record<string, string>;
  secret: string;
}

type Checks = { [Field in keyof EndpointFields]: (value: unknown, guard: AddressGuard) => EndpointFields[Field] };

export const DEFAULT_FIELDS: Omit<EndpointFields, 'url' | 'secret'> = {
  description: null,
  types: null,
  preset: null,
  run_id: null,
  labels: {},
  format: 'native',
  include_content: false,
  batch: null,
  concurrency: 32,
  headers: {},
};

const CHECKS: Checks = {
  url: checkEndpointUrl,
  description: (value) =>
    typeof value === 'string' && /^[^\0\p{Cs}]{0,500}$/u.test(value)
      ? value
      : refuse('description', 'text of at most 500 characters', value),
  types: checkTypes,
  preset: (value) => (typeof value === 'string' && typesOf(value) ? value : refuse('preset', "a preset's name", value)),
  run_id: checkRunId,
  labels: checkLabels,
  format: (value) => (isWebhookFormat(value) ? value : refuse('format', 'native, agenticstar or otlp', value)),
  include_content: (value) => (typeof value === 'boolean' ? value : refuse('include_content', 'true or false', value)),
  batch: checkBatch,
  concurrency: (value) => whole('concurrency', value, 256),
  headers: checkHeaders,
  secret: checkSecret,
};

/** The fields that were given, checked. `null` asks for a field's default. */
export function checkFields(given: unknown, guard: AddressGuard): Partial<EndpointFields> {
  if (!isObject(given)) return refuse('webhook', 'a URL or an object', given);
  const entries = Object.entries(given).map(([field, value]) => {
    if (!Object.hasOwn(CHECKS, field))
      throw invalid(`There is no field ${quote(field)}; the fields are ${Object.keys(CHECKS).join(', ')}.`);
    const reset = value === null && field in DEFAULT_FIELDS;
    return [
      field,
      reset ? DEFAULT_FIELDS[field as keyof typeof DEFAULT_FIELDS] : CHECKS[field as keyof Checks](value, guard),
    ];
  });
  return Object.fromEntries(entries) as Partial<EndpointFields>;
}

/** Refuses fields that are each valid, but not together. */
export function checkCombination({
  format,
  types,
  preset,
}: Pick<EndpointOptions, 'format' | 'types' | 'preset'>): void {
  if (WEBHOOK_FORMATS[format].sendsTraces && (types ?? preset) !== null)
    throw invalid(`The format ${format} sends whole traces, so "types" and "preset" must be left out or null.`);
}

/** It is never echoed. */
export function checkSecret(value: unknown): string {
  if (
    typeof value === 'string' &&
    /^whsec_(?:[A-Za-z0-9+/]{4}){8,22}(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/.test(value)
  )
    return value;
  throw invalid('"secret" must be "whsec_" followed by 24 to 64 random bytes in base64.');
}

function checkBatch(value: unknown): EndpointOptions['batch'] {
  if (value === false) return null;
  const given = value === true ? {} : value;
  const { max_events = 100, max_wait = 1, ...unknown } = isObject(given) ? given : { unknown: true };
  if (Object.keys(unknown).length > 0) refuse('batch', 'true, or an object with max_events and max_wait', value);
  const seconds = numberOf(max_wait) ?? NaN;
  if (!(seconds >= 0 && seconds <= 60)) refuse('max_wait', 'a number of seconds from 0 to 60', max_wait);
  return { max_events: whole('max_events', max_events, 1000), max_wait: seconds };
}

function checkHeaders(value: unknown): Record<string, string> {
  if (!isObject(value) || Object.keys(value).length > MAX_HEADERS)
    throw invalid(`"headers" must be an object of at most ${MAX_HEADERS} headers.`);
  const entries = Object.entries(value).map(([given, text]) => {
    const name = given.toLowerCase();
    if (!HEADER_NAME.test(name)) throw invalid(`${quote(given)} is not a header name.`);
    if (OWN_HEADERS.test(name)) throw invalid(`The header ${name} is set by Runfeed.`);
    if (typeof text === 'string' && HEADER_VALUE.test(text)) return [name, text];
    throw invalid(`The header ${name} must be one line of at most 4096 ASCII characters.`);
  });
  return Object.fromEntries(entries) as Record<string, string>;
}

function whole(field: string, value: unknown, max: number): number {
  const number = numberOf(value) ?? NaN;
  return Number.isInteger(number) && number >= 1 && number <= max
    ? number
    : refuse(field, `a whole number from 1 to ${max}`, value);
}

function refuse(field: string, allowed: string, value: unknown): never {
  throw invalid(`"${field}" must be ${allowed}; got ${quote(value)}.`);
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
