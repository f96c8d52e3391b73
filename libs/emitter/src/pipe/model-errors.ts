// This module makes the errors with which `run.pipe()` rejects when a model fails.
import { isObject } from '#libs/events';
import { describeError } from '../run/endings.js';

const GOOGLE_STREAM_ERROR = /^got status: [^{]*(\{.*)$/s;

/** An Error with the vendor's message and code, from what a stream reported. One that is an Error stays as it is. */
export function modelError(reported: unknown): Error {
  return isError(reported) ? reported : errorFrom(innermost(reported), reported);
}

/** An SDK throws a stream's error record, and some put all its JSON in the message. Other errors stay as they are. */
export function withVendorMessage(thrown: unknown): unknown {
  const { error, status, message } = Object(thrown) as Record<string, unknown>;
  const googleRecord = typeof message === 'string' ? GOOGLE_STREAM_ERROR.exec(message)?.[1] : undefined;
  const isRefusedCall = status !== undefined && !googleRecord;
  const inner = innermost(googleRecord ? parseIfJson(googleRecord) : error);
  const hidesMessage = isObject(inner) && typeof inner.message === 'string' && inner.message !== message;
  return hidesMessage && !isRefusedCall ? errorFrom(inner, thrown) : thrown;
}

/** For a `Response` that is not a success. */
export function responseError(status: number, body: string): Error {
  const [parsed] = [parseIfJson(body)].flat();
  const inner = innermost(parsed);
  const reported = isObject(inner) && inner.message === undefined ? (inner.detail ?? inner) : inner;
  return Object.assign(errorFrom(reported || `The response has the status ${status}.`, parsed), { status });
}

function errorFrom(reported: unknown, cause: unknown): Error {
  const { message, code } = describeError(reported);
  const type = isObject(reported) && typeof reported.type === 'string' ? reported.type : undefined;
  return Object.assign(new Error(message, { cause }), { code: code ?? type });
}

/** Vendors wrap the error in a record or a body. */
function innermost(reported: unknown): unknown {
  return (isObject(reported) && reported.error) || reported;
}

/** Also one from another realm, which `instanceof` would miss. */
function isError(value: unknown): value is Error {
  return value instanceof Error || /^\[object (Error|DOMException)]$/.test(Object.prototype.toString.call(value));
}

function parseIfJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim();
  }
}
