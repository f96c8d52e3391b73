// This module makes the request of an `otlp` endpoint's test delivery.
import { encodeRequests, encodeSpan } from './otlp.js';
import { derivedId, SPAN_ID_LENGTH, TRACE_ID_LENGTH } from './span.js';

/** A trace of one span, named `webhook.test`. */
export function testTrace(endpointId: string, messageId: string, now: number): Buffer {
  const span = encodeSpan({
    traceId: derivedId(TRACE_ID_LENGTH, messageId),
    spanId: derivedId(SPAN_ID_LENGTH, messageId),
    name: 'webhook.test',
    kind: 'internal',
    start: now,
    end: now,
    attributes: { 'runfeed.webhook.id': endpointId },
    events: [],
  });
  return encodeRequests('runfeed', [span])[0]!;
}
