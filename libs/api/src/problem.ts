// This module turns the HTTP API's responses into values and errors.
import { isObject, RunfeedError, type ErrorCode, type JsonObject } from '#libs/events';

const CODE_BY_STATUS: Record<number, ErrorCode> = {
  401: 'unauthorized',
  403: 'forbidden',
  404: 'not_found',
  408: 'unavailable',
  413: 'request_too_large',
  429: 'rate_limited',
};

interface ResponseHead {
  status: number;
  statusText: string;
  headers: { 'retry-after'?: string; location?: string };
}

/** The error in a response. The status decides whether it is temporary, for it may come from a proxy. */
export function problemOf(origin: string, response: ResponseHead, body: string): RunfeedError {
  const { status: statusCode, statusText, headers } = response;
  const { code, detail, type, title, status, ...details } = parseObject(body) ?? {};
  const wait = secondsToWait(headers['retry-after']);
  if (wait > 0) details.retry_after = wait;
  const redirect = headers.location ? `, pointing to ${headers.location}` : '';
  const message = typeof detail === 'string' ? detail : `${origin} answered ${statusCode} ${statusText}${redirect}.`;
  const stated = new RunfeedError(code as ErrorCode, message, details);
  if (typeof code === 'string' && stated.status === statusCode) return stated;
  const fallback = CODE_BY_STATUS[statusCode] ?? (statusCode >= 500 ? 'unavailable' : 'invalid_request');
  return new RunfeedError(fallback, message, details);
}

/** The error in a problem document that is part of a larger answer. */
export function errorOfProblem(problem: JsonObject): RunfeedError {
  const head = { status: Number(problem.status) || 500, statusText: 'for this run', headers: {} };
  return problemOf('The server', head, JSON.stringify(problem));
}

/** The body of a success, which is always a JSON object. */
export function parseAnswer(origin: string, body: string): JsonObject {
  const answer = parseObject(body);
  if (answer) return answer;
  throw new RunfeedError('invalid_request', `${origin} does not answer like a Runfeed server.`);
}

function parseObject(body: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(body);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function secondsToWait(retryAfter = '0'): number {
  return /^[\d.]+$/.test(retryAfter) ? Number(retryAfter) : (Date.parse(retryAfter) - Date.now()) / 1000;
}
