/** Keeps a publisher from saying who answered, cancelled or sent a message. */
import { draftFromJson, envelopeOf, isObject, PackedDeltas, type DraftOrPack } from '#libs/events';

const TYPES_WITH_ACTOR = new Set(['input.provided', 'run.cancelled', 'message.received']);

/** A `data.actor` becomes the publisher's own, or none. This is done in place, since a retry's measure shares the array. */
export function replaceActors(events: DraftOrPack[], actor: string | undefined): void {
  for (const [index, draft] of events.entries()) {
    if (draft instanceof PackedDeltas || !TYPES_WITH_ACTOR.has(draft.type)) continue;
    const event = envelopeOf(draft);
    if (!isObject(event.data) || event.data.actor === undefined) continue;
    event.data.actor = actor;
    events[index] = { ...draft, text: draftFromJson(event.run_id, event).text };
  }
}
