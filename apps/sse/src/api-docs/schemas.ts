/** These are the schemas of plain values that several DTOs and parameters share. */
import type { SchemaObject } from '@nestjs/swagger';
import { LIMITS, PRESET_NAMES, RUN_STATUSES } from '#libs/events';
import { OUTPUT_FORMATS, NATIVE } from '#libs/formats';

export const BOOLEAN: SchemaObject = { type: 'boolean' };
export const NUMBER: SchemaObject = { type: 'number' };
export const TEXT: SchemaObject = { type: 'string' };
export const TIME: SchemaObject = { type: 'string', format: 'date-time' };
export const COUNT: SchemaObject = { type: 'integer', minimum: 0 };
export const NAME: SchemaObject = { type: 'string', minLength: 1, maxLength: LIMITS.nameLength };
export const OBJECT: SchemaObject = { type: 'object' };

export const choice = (values: readonly string[]): SchemaObject => ({ type: 'string', enum: [...values] });
export const integer = (minimum: number, maximum?: number): SchemaObject => ({ type: 'integer', minimum, maximum });
export const seconds = (minimum: number, maximum: number): SchemaObject => ({ type: 'number', minimum, maximum });
export const list = (items: SchemaObject): SchemaObject => ({ type: 'array', items });
export const either = (...anyOf: SchemaObject[]): SchemaObject => ({ anyOf });
export const nullable = (schema: SchemaObject): SchemaObject => ({ ...schema, nullable: true });

/** Refers to one of `NAMED_SCHEMAS`, or to a DTO class that the document has. */
export function ref(name: keyof typeof NAMED_SCHEMAS | (new () => object)): SchemaObject {
  return { allOf: [{ $ref: `#/components/schemas/${typeof name === 'string' ? name : name.name}` }] };
}

/** The document's components that no class can express. */
export const NAMED_SCHEMAS = {
  Format: choice([NATIVE, ...OUTPUT_FORMATS.map(({ name }) => name)]),
  Preset: choice(PRESET_NAMES),
  RunStatus: choice(RUN_STATUSES),
  Labels: {
    ...OBJECT,
    additionalProperties: { ...TEXT, maxLength: LIMITS.labelValueLength },
    maxProperties: LIMITS.labels,
  },
  ForeignEvent: { ...OBJECT, description: "An event in another system's format." },
  Json: { description: 'Any JSON value.' },
} satisfies Record<string, SchemaObject>;
