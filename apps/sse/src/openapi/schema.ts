import { LIMITS } from '#libs/events';

/** JSON Schema 2020-12, which is what OpenAPI 3.1 uses. */
export type Schema = Record<string, unknown>;
export type Schemas = Record<string, Schema>;

export const ANY: Schema = {};
export const BOOLEAN: Schema = { type: 'boolean' };
export const TEXT: Schema = { type: 'string' };
export const TIME: Schema = { type: 'string', format: 'date-time' };
export const COUNT: Schema = { type: 'integer', minimum: 0 };
export const NAME: Schema = { type: 'string', minLength: 1, maxLength: LIMITS.nameLength };

export const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
export const about = (description: string, schema: Schema): Schema => ({ ...schema, description });
export const choice = (values: readonly string[]): Schema => ({ type: 'string', enum: values });
export const integer = (minimum: number, maximum?: number): Schema => ({ type: 'integer', minimum, maximum });
export const seconds = (minimum: number, maximum: number): Schema => ({ type: 'number', minimum, maximum });
export const list = (items: Schema, maxItems?: number): Schema => ({ type: 'array', items, maxItems });
export const map = (values: Schema): Schema => ({ type: 'object', additionalProperties: values });
export const either = (...anyOf: Schema[]): Schema => ({ anyOf });

export function nullable(schema: Schema): Schema {
  const plain = typeof schema.type === 'string' && !schema.enum;
  return plain ? { ...schema, type: [schema.type, 'null'] } : either(schema, { type: 'null' });
}

/** Other members are allowed, since later releases may add some. */
export function object(required: Schemas, optional: Schemas = {}): Schema {
  const names = Object.keys(required);
  return { type: 'object', properties: { ...required, ...optional }, required: names.length ? names : undefined };
}

export function page(item: Schema): Schema {
  return object({ data: list(item), next_cursor: about('Null on the last page.', nullable(TEXT)) });
}
