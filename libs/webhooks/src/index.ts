// This module is the entry of the webhook code that the HTTP API and the dispatcher share: endpoints, secrets, signing
// and sending.
export { AddressGuard } from './address-guard.js';
export { attemptOf } from './attempt.js';
export { checkSecret } from './endpoint-fields.js';
export { newSecret, SecretVault, signingKeys } from './endpoint-secrets.js';
export { describeFailure } from './failure-wording.js';
export { filterWarnings } from './filter-warnings.js';
export { guardedConnector, systemNetwork } from './guarded-connector.js';
export { listedTenants } from './ownership.js';
export {
  checkEndpointId,
  endpointNotFound,
  EndpointRegistry,
  type CheckedEndpoint,
  type RunWebhook,
} from './registry.js';
export { messageIdsOf, originAdder, originHeaders, type RunOrigin } from './run-origin.js';
export { mayWantDeltas, runMatches, sendsEvent, sendsEveryEventOf, typeFilter } from './selection.js';
export { Sender, type Outcome } from './sender.js';
export { messageId, signedHeaders } from './signing.js';
export { TEST_TYPE, testRequest } from './test-request.js';
export { encodeRequests, encodeSpan, fitsOneRequest, OTLP_HEADERS, readOtlpAnswer } from './traces/otlp.js';
export { RunTracer } from './traces/run-tracer.js';
export type { Span } from './traces/span.js';
export { WEBHOOK_FORMATS, type WebhookFormat } from './webhook-format.js';
