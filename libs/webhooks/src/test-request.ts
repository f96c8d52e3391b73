// This module makes the request that tests an endpoint, in the endpoint's own format.
import { draftFromJson, idOf, newEventId, StoredEvent, stringifyJson } from '#libs/events';
import type { EndpointRow } from '#libs/store';
import { signingKeys, type EndpointSecrets } from './endpoint-secrets.js';
import { messageIdsOf, originAdder, originHeaders, type RunOrigin } from './run-origin.js';
import { signedHeaders } from './signing.js';
import { OTLP_HEADERS } from './traces/otlp.js';
import { testTrace } from './traces/test-trace.js';
import { WEBHOOK_FORMATS } from './webhook-format.js';

export const TEST_TYPE = 'webhook.test';

export interface TestRequest {
  id: string;
  headers: Record<string, string>;
  body: Buffer;
}

export function testRequest(endpoint: EndpointRow, secrets: EndpointSecrets, tenant: string, now: number): TestRequest {
  const id = `msg_${newEventId()}`;
  const origin = { tenant, labels: endpoint.labels };
  const { sendsTraces } = WEBHOOK_FORMATS[endpoint.format];
  const body = sendsTraces ? testTrace(endpoint.id, id, now) : testJson(endpoint, origin);
  const headers = {
    ...originHeaders(origin),
    ...secrets.headers,
    ...(sendsTraces && OTLP_HEADERS),
    ...signedHeaders(signingKeys(secrets, now), id, body),
  };
  return { id, headers, body };
}

function testJson(endpoint: EndpointRow, origin: RunOrigin): Buffer {
  const runId = endpoint.run_id ? idOf(endpoint.run_id) : 'test';
  const { testBodyOf } = WEBHOOK_FORMATS[endpoint.format];
  const event = new StoredEvent(0, draftFromJson(runId, { type: TEST_TYPE, data: { webhook_id: endpoint.id } }).text);
  const json = testBodyOf
    ? stringifyJson(testBodyOf(TEST_TYPE, messageIdsOf(runId, origin)))
    : originAdder(endpoint, origin)(event.json);
  return Buffer.from(endpoint.batch ? `[${json}]` : json);
}
