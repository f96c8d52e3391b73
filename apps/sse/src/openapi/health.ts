/** Describes the health routes here, so that the workers, which serve them too, need not load @nestjs/swagger. */
import { ApiResponse, ApiTags } from '@nestjs/swagger';
import { HealthController } from '#libs/runtime';
import { Field, Operation, OptionalField, Returns } from '../api-docs/decorators.js';
import { choice, list, TEXT } from '../api-docs/schemas.js';

class Liveness {
  @Field(choice(['ok'])) status!: string;
}

class Readiness {
  @Field(choice(['ok', 'degraded', 'unavailable'])) status!: string;
  @Field(choice(['up', 'down'])) nats!: string;
  @Field(choice(['up', 'down'])) postgres!: string;
  @OptionalField(list(TEXT), 'Why the status is not `ok`.') reasons?: string[];
}

/** Call it once in a process: decorators add to what a method already has. */
export function documentHealthRoutes(): void {
  decorate('live', Operation('checkLive', 'Check that the process runs'), Returns(200, 'It does.', Liveness));
  decorate(
    'ready',
    Operation('checkReady', 'Check that it can serve'),
    Returns(
      200,
      'Ready; `degraded` without Postgres, with a full log, or while a worker of this process cannot make progress.',
      Readiness,
    ),
    Returns(503, 'Not ready: NATS is away, or the workers of this process have not started.', Readiness),
  );
  decorate(
    'metrics',
    Operation('getMetrics', 'Get metrics for Prometheus'),
    ApiResponse({ status: 200, description: 'The text format.', content: { 'text/plain': { schema: TEXT } } }),
  );
}

function decorate(method: keyof HealthController, ...decorators: MethodDecorator[]): void {
  const { prototype } = HealthController;
  const descriptor = Object.getOwnPropertyDescriptor(prototype, method)!;
  for (const decorator of [ApiTags('Service'), ...decorators]) decorator(prototype, method, descriptor);
}
