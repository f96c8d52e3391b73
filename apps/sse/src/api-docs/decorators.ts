/** These short forms of @nestjs/swagger's decorators describe routes and DTOs for the OpenAPI document. */
import { applyDecorators, type Type } from '@nestjs/common';
import { ApiHeader, ApiOperation, ApiProperty, ApiQuery, ApiResponse } from '@nestjs/swagger';
import type { ApiPropertyOptions, SchemaObject } from '@nestjs/swagger';
import { getMetadataStorage } from 'class-validator';
import { LIMITS } from '#libs/events';
import { integer, TEXT } from './schemas.js';

/** A schema, a DTO class, or `[Dto]` for an array of them. */
type FieldType = SchemaObject | Type | [Type];

export function Operation(operationId: string, summary: string, description?: string): MethodDecorator {
  return ApiOperation({ operationId, summary, description });
}

/** A response with a JSON body of this class, or with no body. */
export function Returns(status: number, description: string, type?: Type): MethodDecorator {
  return ApiResponse({ status, description, type });
}

const DECLARED = new WeakMap<object, Map<string, boolean>>();
/** Of all routes' query parameters. */
export const QUERY_NAMES = new Set<string>();

/** Documents a parameter, and has `ParametersGuard` admit it. Only a list may be repeated. */
export function InQuery(name: string, schema: SchemaObject, description: string): MethodDecorator {
  QUERY_NAMES.add(name);
  const declare: MethodDecorator = (_class, _method, { value }) => {
    const handler = value as object;
    DECLARED.set(handler, new Map([[name, schema.type === 'array'], ...parametersOf(handler)]));
  };
  return applyDecorators(declare, ApiQuery({ name, schema, description, required: false }));
}

/** The query parameters of a route, and whether each may be repeated. */
export function parametersOf(handler: object): Map<string, boolean> {
  return DECLARED.get(handler) ?? new Map<string, boolean>();
}

export function InHeader(name: string, schema: SchemaObject, description: string): MethodDecorator {
  return ApiHeader({ name, schema, description, required: false });
}

export const LimitParameter = InQuery('limit', integer(1, LIMITS.historyPage), 'The most items in a page.');
export const PagingParameters = applyDecorators(
  LimitParameter,
  InQuery('cursor', TEXT, 'The `next_cursor` of the page before.'),
);

export function Field(type: FieldType, description?: string, required = true): PropertyDecorator {
  const isDto = typeof type === 'function' || Array.isArray(type);
  return ApiProperty({
    description,
    required,
    ...(isDto ? { type } : type),
  } as ApiPropertyOptions);
}

export function OptionalField(type: FieldType, description?: string): PropertyDecorator {
  return Field(type, description, false);
}

/** Makes the DTO of one page of a list. */
export function pageOf(Item: Type, name = `${Item.name}Page`): Type {
  class Page {
    @Field([Item]) data!: object[];
    @Field({ ...TEXT, nullable: true }, 'Null on the last page.') next_cursor!: string | null;
  }
  return Object.defineProperty(Page, 'name', { value: name });
}

/** What each class-validator rule means in JSON Schema, given the rule's argument. */
const RULE_SCHEMAS: Record<string, (argument: never) => SchemaObject> = {
  isBoolean: () => ({ type: 'boolean' }),
  isString: () => ({ type: 'string' }),
  isNumber: () => ({ type: 'number' }),
  isInt: () => ({ type: 'integer' }),
  isArray: () => ({ type: 'array' }),
  isIn: (values: string[]) => ({ type: 'string', enum: [...values] }),
  min: (minimum: number) => ({ minimum }),
  max: (maximum: number) => ({ maximum }),
  maxLength: (maxLength: number) => ({ maxLength }),
  arrayNotEmpty: () => ({ minItems: 1 }),
  arrayMaxSize: (maxItems: number) => ({ maxItems }),
};

/** Documents a DTO's validation rules. @nestjs/swagger does this only in its compiler plugin, which swc cannot run. */
export function documentValidators(Dto: Type): void {
  const rules = getMetadataStorage().getTargetValidationMetadatas(Dto, '', false, false);
  for (const { name = '', propertyName, constraints, each } of rules) {
    if (name === 'isOptional') continue;
    const toSchema = RULE_SCHEMAS[name];
    if (!toSchema) throw new Error(`Add the rule "${name}" of ${Dto.name}.${propertyName} to RULE_SCHEMAS.`);
    const schema = toSchema(constraints?.[0] as never);
    const required = !rules.some((rule) => rule.propertyName === propertyName && rule.name === 'isOptional');
    ApiProperty({ ...(each ? { items: schema } : schema), required } as ApiPropertyOptions)(
      Dto.prototype,
      propertyName,
    );
  }
}
