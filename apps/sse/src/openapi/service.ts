import { body, json, type Topic } from './operation.js';
import { about, BOOLEAN, choice, NAME, object, ref } from './schema.js';

const HEALTH = choice(['up', 'down']);

export const service: Topic = {
  name: 'Service',
  description: 'The server itself.',
  schemas: {
    Readiness: object(
      { status: choice(['ok', 'degraded', 'unavailable']), nats: HEALTH, postgres: HEALTH },
      { reasons: about('Why the status is not `ok`.', { type: 'array', items: { type: 'string' } }) },
    ),
  },
  operations: {
    'POST /v1/demo': {
      id: 'startDemo',
      summary: 'Run the demo agent in the server',
      scope: 'manage',
      body: body(object({}, { approval: about('Whether it first asks for approval.', BOOLEAN) }), false),
      responses: { 202: json('It has begun.', object({ run_id: NAME })) },
    },
    'GET /healthz': {
      id: 'checkLive',
      summary: 'Check that the process runs',
      scope: 'none',
      responses: { 200: json('It does.', object({ status: choice(['ok']) })) },
    },
    'GET /readyz': {
      id: 'checkReady',
      summary: 'Check that it can serve',
      scope: 'none',
      responses: {
        200: json(
          'Ready; `degraded` without Postgres, with a full log, or while a worker of this process cannot make progress.',
          ref('Readiness'),
        ),
        503: json('Not ready: NATS is away, or the workers of this process have not started.', ref('Readiness')),
      },
    },
    'GET /metrics': {
      id: 'getMetrics',
      summary: 'Get metrics for Prometheus',
      scope: 'none',
      responses: {
        200: { description: 'The text format.', content: { 'text/plain': { schema: { type: 'string' } } } },
      },
    },
    'GET /openapi.json': {
      id: 'getOpenApi',
      summary: 'Get this document',
      scope: 'none',
      responses: { 200: json('OpenAPI 3.1.', { type: 'object' }) },
    },
  },
};
