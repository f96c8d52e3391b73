// This module maps a format's types and fields to native ones and back, from one table.
import { orderedObject, isCustomName, isName, NATIVE_TYPES, type JsonObject } from '#libs/events';
import type { Format, Incoming, Meaning, Outgoing, Reader } from './format.js';
import { errorText, given, objectOf, unlessEmpty, valueAt, without, withValue } from './values.js';

const CATALOGUE = new Set<string>(NATIVE_TYPES);
const ERROR_MESSAGE = 'data.error.message';

/** One foreign type as one native type. The first row that fits is used, in either direction. */
export interface Row {
  type: string;
  native: string;
  /** Foreign paths and the native paths they move to. Every other field keeps its name, in `data`. */
  fields?: Record<string, string>;
  /** Other native types that are written as this one. */
  also?: string[];
  /** Whether an event from elsewhere is written as this type. */
  when?(event: Outgoing): boolean;
  /** Native `data` that the record only implies. */
  read?(payload: JsonObject): JsonObject;
  /** Values for the foreign fields that the event lacks. */
  defaults?(event: Outgoing): JsonObject;
}

/** For a type that is read, but written only for events that were published as it. */
export const never = (): boolean => false;

export function isCatalogued(type: string): boolean {
  return CATALOGUE.has(type);
}

/** Maps payloads, which are records without their envelope fields, to native events and back. */
export class Table {
  constructor(
    private readonly format: string,
    private readonly rows: Row[],
    private readonly commonFields: Record<string, string> = {},
  ) {}

  has(type: unknown): boolean {
    return this.rows.some((row) => row.type === type);
  }

  /** `native` chooses among the rows of one type. */
  read(type: string, payload: JsonObject, native?: string): Meaning {
    const row = this.rowOf(type, native);
    let meaning: JsonObject = {};
    let rest = payload;
    for (const [from, to] of this.moves(row)) {
      const value = valueAt(payload, from.split('.'));
      if (value != null) meaning = withValue(meaning, to.split('.'), to === ERROR_MESSAGE ? errorText(value) : value);
      if (value !== undefined) rest = withValue(rest, from.split('.'), undefined);
    }
    rest = orderedObject(
      Object.entries(rest).filter(([key, value]) => value === payload[key] || unlessEmpty(objectOf(value))),
    );
    const data = { ...objectOf(meaning.data), ...rest, ...objectOf(meaning.data), ...given(row.read?.(payload) ?? {}) };
    if (row.native.endsWith('.failed') || row.native === 'error.reported') {
      data.error = { message: `${this.format} reported ${type}.`, ...objectOf(data.error) };
    }
    return { ...meaning, type: row.native, data };
  }

  write(event: Outgoing, type?: string): { type: string; payload: JsonObject } | undefined {
    const fits = (row: Row): boolean =>
      (row.native === event.type || row.also?.includes(event.type) === true) && (row.when?.(event) ?? true);
    const row = type === undefined ? this.rows.find(fits) : this.rowOf(type, event.type);
    if (!row) return undefined;
    const moves = this.moves(row);
    const moved = moves.flatMap(([, to]) => (to.startsWith('data.') ? [to.split('.')[1]!] : []));
    let payload = without(event.data, ...moved);
    for (const [from, to] of moves) {
      const value = to === ERROR_MESSAGE ? errorText(event.data.error) : valueAt(event, to.split('.'));
      if (value != null) payload = withValue(payload, from.split('.'), value);
    }
    return { type: row.type, payload: { ...row.defaults?.(event), ...payload } };
  }

  private moves(row: Row): [string, string][] {
    return Object.entries({ ...this.commonFields, ...row.fields });
  }

  private rowOf(type: string, native: string | undefined): Row {
    const rows = this.rows.filter((row) => row.type === type);
    return rows.find((row) => row.native === native) ?? rows[0] ?? { type, native: native ?? this.unknown(type) };
  }

  /** An unknown type keeps its name, unless that means something else here. */
  private unknown(type: string): string {
    const taken = isCatalogued(type) || (type.startsWith('custom:') && !isCustomName(type.slice('custom:'.length)));
    return taken ? `${this.format}.${type}` : type;
  }
}

/** A reader for a format whose records each stand alone. */
export function eachRecord(meaningOf: (incoming: Incoming) => Meaning): Format['reader'] {
  const reader: Reader = { read: (incoming) => [{ ...incoming, meaning: meaningOf(incoming) }] };
  return () => reader;
}

export function eventLine({ type }: JsonObject): string {
  return isName(type) ? `event: ${type}\n` : '';
}
