// This module turns the webhook commands' flags into an endpoint's fields.
import type { JsonObject } from '#libs/events';
import { numberFlag, pairsFlag } from './flags.js';

export interface DeliveryFlags {
  types?: string[];
  preset?: string;
  run?: string;
  label?: string[];
  format?: string;
  batch?: string | true;
  batchWait?: string;
}

/** The endpoint's fields, undefined where no flag was given. The server checks their ranges. */
export function deliveryFields({ types, preset, run, label, format, batch, batchWait }: DeliveryFlags): JsonObject {
  const limits = {
    max_events: batch === true ? undefined : numberFlag('--batch', batch),
    max_wait: numberFlag('--batch-wait', batchWait),
  };
  return {
    types: types?.flatMap((list) => list.split(',').map((type) => type.trim())),
    preset,
    run_id: run,
    labels: label && pairsFlag('--label', label),
    format,
    batch: (batch ?? batchWait) === undefined ? undefined : limits,
  };
}
