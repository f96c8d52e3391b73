// This module says what each format of a webhook does, so that no other code tests a format's name.
import type { JsonObject, StoredEvent } from '#libs/events';
import {
  agenticstarWebhookBody,
  agenticstarWebhookNames,
  agenticstarWebhookNotice,
  isAgenticstarWebhookName,
  type MessageIds,
} from '#libs/formats';
import type { EndpointOptions } from '#libs/store';
import type { Outcome } from './sender.js';
import { readOtlpAnswer } from './traces/otlp.js';

export interface WebhookFormat {
  /** Whether it sends a run's spans in place of its events. */
  readonly sendsTraces?: boolean;
  /** Its own names for an event, which an endpoint's `types` may list. */
  readonly namesOf?: (event: StoredEvent) => string[];
  readonly isOwnName?: (name: string) => boolean;
  /** The body in place of the event's own JSON; nothing if the format has no such event. */
  readonly bodyOf?: (event: StoredEvent, ids: MessageIds) => JsonObject | undefined;
  /** The body of a test, which says this text. */
  readonly testBodyOf?: (text: string, ids: MessageIds) => JsonObject;
  /** For receivers whose answer says more than its status. */
  readonly readAnswer?: (outcome: Outcome) => Outcome;
  /** The status which says that these bytes will never be taken, so that a retry is of no use. */
  readonly finalStatus?: number;
}

export const WEBHOOK_FORMATS: Record<EndpointOptions['format'], WebhookFormat> = {
  native: {},
  agenticstar: {
    namesOf: agenticstarWebhookNames,
    isOwnName: isAgenticstarWebhookName,
    bodyOf: agenticstarWebhookBody,
    testBodyOf: agenticstarWebhookNotice,
  },
  otlp: { sendsTraces: true, readAnswer: readOtlpAnswer, finalStatus: 400 },
};

export function isWebhookFormat(name: unknown): name is EndpointOptions['format'] {
  return typeof name === 'string' && Object.hasOwn(WEBHOOK_FORMATS, name);
}
