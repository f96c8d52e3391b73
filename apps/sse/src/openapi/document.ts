import { SERVER_ERRORS } from '#libs/events';
import { access } from './access.js';
import { deliveries } from './deliveries.js';
import { events } from './events.js';
import { PATH_PARAMETERS, type Operation, type Topic } from './operation.js';
import { runs } from './runs.js';
import { about, choice, COUNT, integer, nullable, object, ref, TEXT } from './schema.js';
import { service } from './service.js';
import { webhooks } from './webhooks.js';

const TOPICS = [events, runs, access, webhooks, deliveries, service];

const PROBLEM = object(
  {
    type: TEXT,
    title: TEXT,
    status: integer(400, 599),
    code: about('Stable, for programs.', choice(Object.keys(SERVER_ERRORS))),
    detail: about('Names the cause, for people.', TEXT),
  },
  {
    line: about('Where a streamed publish broke off.', COUNT),
    accepted: about('How many of its events were kept.', COUNT),
    last_sequence: nullable(COUNT),
  },
);

const PROBLEM_RESPONSE = {
  description: `An RFC 9457 problem: ${Object.entries(SERVER_ERRORS)
    .map(([code, status]) => `${status} \`${code}\``)
    .join(', ')}.`,
  headers: { 'Retry-After': { description: 'Seconds. Sent when the same request may succeed later.', schema: COUNT } },
  content: { 'application/problem+json': { schema: ref('Problem') } },
};

const SECURITY_SCHEMES = {
  bearer: { type: 'http', scheme: 'bearer', description: 'An API key or a token. No token has the scope `manage`.' },
  apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key', description: 'The same, in another header.' },
  token: { type: 'apiKey', in: 'query', name: 'token', description: 'A token, never a key. For `EventSource`.' },
};

export function openApiDocument(version: string): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const topic of TOPICS) {
    for (const [route, operation] of Object.entries(topic.operations)) {
      const [method, path] = route.split(' ') as [string, string];
      (paths[path] ??= {})[method.toLowerCase()] = describe(path, operation, topic);
    }
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'Runfeed',
      version,
      description:
        "Delivers an AI agent's events to browsers, Postgres and webhooks: in order, resumably, with nothing lost.",
    },
    // Relative to this document, so that it holds behind a proxy with a path prefix too.
    servers: [{ url: '.' }],
    tags: TOPICS.map(({ name, description }) => ({ name, description })),
    paths,
    components: {
      schemas: Object.assign({ Problem: PROBLEM }, ...TOPICS.map(({ schemas }) => schemas)),
      responses: { Problem: PROBLEM_RESPONSE },
      securitySchemes: SECURITY_SCHEMES,
    },
  };
}

function describe(path: string, operation: Operation, topic: Topic): object {
  const { id, summary, description, scope, parameters = [], body, responses } = operation;
  const inPath = PATH_PARAMETERS.filter(({ name }) => path.includes(`{${name}}`));
  return {
    operationId: id,
    tags: [topic.name],
    summary,
    description,
    security: securityOf(scope),
    parameters: [...inPath.map((parameter) => ({ ...parameter, required: true })), ...parameters],
    requestBody: body,
    responses: { ...responses, default: { $ref: '#/components/responses/Problem' } },
  };
}

function securityOf(scope: Operation['scope']): object[] {
  if (scope === 'none') return [];
  const schemes = Object.keys(SECURITY_SCHEMES).filter((scheme) => scheme !== 'token' || scope !== 'manage');
  return schemes.map((scheme) => ({ [scheme]: scope === 'any' ? [] : [scope] }));
}
