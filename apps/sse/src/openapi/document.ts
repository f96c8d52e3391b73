/** Generates the OpenAPI document from the controllers and their DTOs, and adds what all routes have in common. */
import { createRequire } from 'node:module';
import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, getSchemaPath, SwaggerModule } from '@nestjs/swagger';
import type { OpenAPIObject, OperationObject, ParameterObject, ResponseObject } from '@nestjs/swagger';
import { SERVER_ERRORS } from '#libs/events';
import { DEFAULT_SCOPE, SECURITY_SCHEMES, securityOf } from '../access/access.guard.js';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { documentHealthRoutes } from './health.js';
import { choice, COUNT, integer, NAME, NAMED_SCHEMAS, nullable, TEXT } from '../api-docs/schemas.js';

const { version } = createRequire(import.meta.url)('runfeed/package.json') as { version: string };

class Problem {
  @Field(TEXT) type!: string;
  @Field(TEXT) title!: string;
  @Field(integer(400, 599)) status!: number;
  @Field(choice(Object.keys(SERVER_ERRORS)), 'Stable, for programs.') code!: string;
  @Field(TEXT, 'Names the cause, for people.') detail!: string;
  @OptionalField(COUNT, 'Where a streamed publish broke off.') line?: number;
  @OptionalField(COUNT, 'How many of its events were kept.') accepted?: number;
  @OptionalField(nullable(COUNT)) last_sequence?: number | null;
}

const ERROR_CODES = Object.entries(SERVER_ERRORS).map(([code, status]) => `${status} \`${code}\``);
const PROBLEM_RESPONSE: ResponseObject = {
  description: `An RFC 9457 problem: ${ERROR_CODES.join(', ')}.`,
  headers: { 'Retry-After': { description: 'Seconds. Sent when the same request may succeed later.', schema: COUNT } },
  content: { 'application/problem+json': { schema: { $ref: getSchemaPath(Problem) } } },
};

const PATH_PARAMETERS = [
  { name: 'runId', schema: NAME, description: "The run's id: any printable characters, percent-encoded." },
  { name: 'requestId', schema: TEXT, description: "The question's `request_id`." },
  { name: 'chatId', schema: TEXT, description: "The chat's id in the AI SDK." },
  { name: 'tenantId', schema: NAME, description: "The tenant's id." },
  { name: 'keyId', schema: TEXT, description: "The key's id." },
  { name: 'id', schema: TEXT, description: "The endpoint's id." },
].map((parameter): ParameterObject => ({ ...parameter, in: 'path', required: true }));

documentHealthRoutes();

export function openApiDocument(app: INestApplication): OpenAPIObject {
  const config = new DocumentBuilder()
    .setOpenAPIVersion('3.1.0')
    .setTitle('Runfeed')
    .setVersion(version)
    .setDescription(
      "Delivers an AI agent's events to browsers, Postgres and webhooks: in order, resumably, with nothing lost.",
    )
    // Relative to this document, so that it holds behind a proxy with a path prefix too.
    .addServer('.')
    .addTag('Events', 'Publishing, streaming and history.')
    .addTag('Runs', 'Runs, their options, and talking back to the agent.')
    .addTag('Access', 'Tenants, their keys, and tokens for browsers and agents.')
    .addTag(
      'Webhooks',
      'Endpoints get each matching event at least once, in order within its run, signed by Standard Webhooks.',
    )
    .addTag('Deliveries', 'What was sent to an endpoint, and sending again.')
    .addTag('Service', 'The server itself.')
    .build();
  const components = {
    schemas: NAMED_SCHEMAS,
    responses: { Problem: PROBLEM_RESPONSE },
    securitySchemes: SECURITY_SCHEMES,
  };
  const document = SwaggerModule.createDocument(
    app,
    { ...config, components },
    { extraModels: [Problem], autoTagControllers: false },
  );
  for (const [path, operations] of Object.entries(document.paths)) {
    for (const operation of Object.values(operations) as OperationObject[]) addCommonParts(path, operation);
  }
  return document;
}

function addCommonParts(path: string, operation: OperationObject): void {
  const inPath = PATH_PARAMETERS.filter(({ name }) => path.includes(`{${name}}`));
  const isDescribedHere = (parameter: ParameterObject): boolean =>
    parameter.in === 'path' && inPath.some(({ name }) => name === parameter.name);
  const others = (operation.parameters as ParameterObject[]).filter((parameter) => !isDescribedHere(parameter));
  operation.parameters = [...inPath, ...others];
  operation.security ??= path.startsWith('/v1/') ? securityOf(DEFAULT_SCOPE) : [];
  operation.responses.default = { $ref: '#/components/responses/Problem' };
}
