// This module names what a batch holds, and encodes it for the HTTP API.
import { draftToJson, PackedDeltas, shortDeltasJson, type DraftOrPack } from '#libs/events';

export type DeltaType = 'text.delta' | 'reasoning.delta';

export type BatchItem = DraftOrPack;

export function itemToJson(item: BatchItem): string {
  return item instanceof PackedDeltas ? shortDeltasJson(item) : draftToJson(item);
}
