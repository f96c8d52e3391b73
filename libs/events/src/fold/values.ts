/** Reads the fields of an event's data, which nothing has checked and which may be of any type. */
import type { ErrorInfo } from '../event/catalogue.js';

export type Data = Record<string, unknown>;

/** Anything but an object has no fields. */
export function fieldsOf(value: unknown): Data {
  return Object(value) as Data;
}

/** `String`, which would throw on JSON such as `{"toString":1}`. */
export function stringOf(value: unknown): string {
  try {
    return String(value);
  } catch {
    return '';
  }
}

/** Also reads a BigInt or an ExactNumber. 0 for what is no number. */
export function amountOf(value: unknown): number {
  const amount = Number(stringOf(value));
  return Number.isFinite(amount) ? amount : 0;
}

export function errorOf({ error }: Data): ErrorInfo | undefined {
  if (error == null) return undefined;
  return typeof error === 'object' ? (error as ErrorInfo) : { message: stringOf(error) };
}
