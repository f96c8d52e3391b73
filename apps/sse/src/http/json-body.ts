/** Parses and validates JSON request bodies. */
import type { IncomingMessage } from 'node:http';
import { createParamDecorator } from '@nestjs/common';
import { ApiBody, ApiExtraModels } from '@nestjs/swagger';
import { validateSync } from 'class-validator';
import { isObject, numberOf, parseJson, quote } from '#libs/events';
import { documentValidators } from '../api-docs/decorators.js';
import { ref } from '../api-docs/schemas.js';
import { tenantActing } from '../credentials/credential.js';
import { Claim } from '../limits/body-memory.js';
import { readBody } from './body.js';
import { invalidRequest } from './respond.js';

const LIMIT = 1024 * 1024;

/** Any JSON value; nothing for an empty body. */
export async function readJson(request: IncomingMessage, limit = LIMIT): Promise<unknown> {
  const claim = new Claim(tenantActing(request));
  try {
    let text = '';
    await readBody(request, claim, { limit }, (piece) => (text += piece));
    return text.trim() === '' ? undefined : parseJson(text);
  } finally {
    claim.release();
  }
}

/**
 * Gives the body as a validated instance of `Dto`, whatever the content type says, and documents it. No body is `{}`.
 * `needsOneOf` tells the document of fields that the handler needs one of.
 */
export function JsonBody<T extends object>(Dto: new () => T, needsOneOf?: (keyof T & string)[]): ParameterDecorator {
  documentValidators(Dto);
  const schema = { ...ref(Dto), anyOf: needsOneOf?.map((field) => ({ required: [field] })) };
  const documentBody = ApiBody(needsOneOf ? { schema, required: true } : { type: Dto, required: false });
  return (controller, method, index) => {
    const descriptor = Object.getOwnPropertyDescriptor(controller, method!)!;
    ApiExtraModels(Dto)(controller, method, descriptor);
    documentBody(controller, method!, descriptor);
    ValidatedBody(Dto)(controller, method, index);
  };
}

const ValidatedBody = createParamDecorator(async (Shape: new () => object, context): Promise<object> => {
  const given = (await readJson(context.switchToHttp().getRequest<IncomingMessage>())) ?? {};
  return validated(Shape, given, 'The body');
});

/** Checks parsed JSON against a DTO. `name` is what an error calls it. */
export function validated<T extends object>(Shape: new () => T, given: unknown, name: string): T {
  if (!isObject(given)) throw invalidRequest(`${name} must be a JSON object; got ${quote(given)}.`);

  const body = new Shape();
  const known = Object.keys(body);
  const unknown = Object.keys(given).find((field) => !known.includes(field));
  if (unknown !== undefined)
    throw invalidRequest(`There is no field ${quote(unknown)}; the fields are ${known.join(', ')}.`);
  for (const [field, value] of Object.entries(given)) Object.assign(body, { [field]: plain(value) });

  const faults = validateSync(body, { forbidUnknownValues: false, stopAtFirstError: true });
  if (faults.length > 0)
    throw invalidRequest(`${faults.flatMap(({ constraints = {} }) => Object.values(constraints)).join('; ')}.`);
  return body;
}

/** Python writes 60.0 for a number of seconds. */
function plain(value: unknown): unknown {
  const number = numberOf(value);
  return number !== undefined && Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : value;
}
