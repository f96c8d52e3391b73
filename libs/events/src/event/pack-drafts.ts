// This module packs deltas that came as whole events, such as those that a translator makes of a model's stream.
import { stringJson, type Draft } from './draft.js';
import { isDelta } from './envelope.js';
import { idEndOf } from './event-id.js';
import { PackedDeltas, type DraftOrPack } from './packed-deltas.js';
import { splitEvent } from './stored-event.js';
import { isoTime, timeOf } from './timestamp.js';

/** A longer event is not a token, and has little to gain. */
const LONGEST_PACKED = 4096;
const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
/** Finds `data.text` where only plain values, such as a tool call's id, come before it. */
const AROUND_TEXT = new RegExp(String.raw`^("data":\{(?:${STRING}:(?:${STRING}|[\w.+-]+),)*"text":)(${STRING})`);

interface SplitDelta {
  draft: Draft;
  id: string;
  time: number;
  before: string;
  text: string;
  after: string;
}

/** Makes a pack of neighbouring drafts that differ only in text, time and id. It gives back the very same events. */
export function packDrafts(items: readonly DraftOrPack[]): readonly DraftOrPack[] {
  if (items.length < 2) return items;
  const packed: DraftOrPack[] = [];
  let group: SplitDelta[] = [];
  const closeGroup = (): void => {
    if (group.length > 0) packed.push(group.length === 1 ? group[0]!.draft : packOf(group));
    group = [];
  };
  for (const item of items) {
    const delta = item instanceof PackedDeltas ? undefined : splitDelta(item);
    if (!delta || (group[0] && !haveOneShape(group[0], delta))) closeGroup();
    if (delta) group.push(delta);
    else packed.push(item);
  }
  closeGroup();
  return packed;
}

/** Nothing for an event that a pack cannot hold exactly, such as one whose time has microseconds. */
function splitDelta(draft: Draft): SplitDelta | undefined {
  if (!isDelta(draft.type) || draft.text.length > LONGEST_PACKED) return undefined;
  const { id, timestamp, tail } = splitEvent(draft.text);
  const [opening, before, json] = AROUND_TEXT.exec(tail) ?? [];
  const time = timeOf(timestamp);
  if (!opening || !before || !json || time < 0 || isoTime(time) !== timestamp) return undefined;
  const text = JSON.parse(json) as string;
  return stringJson(text) === json ? { draft, id, time, before, text, after: tail.slice(opening.length) } : undefined;
}

function haveOneShape(one: SplitDelta, other: SplitDelta): boolean {
  return one.draft.type === other.draft.type && one.before === other.before && one.after === other.after;
}

function packOf(deltas: SplitDelta[]): PackedDeltas {
  const { draft, before, after, id: firstId } = deltas[0]!;
  const shape = { type: draft.type, before, after, sourceType: draft.sourceType };
  const texts = deltas.map(({ text }) => text);
  const times = deltas.map(({ time }) => time);
  const ids = deltas.map(({ id }) => id);
  const end = idEndOf(firstId);
  const following = end === undefined ? undefined : new PackedDeltas(shape, texts, times, end);
  const idsFollow = following && ids.every((id, index) => id === following.idAt(index));
  return idsFollow ? following : new PackedDeltas(shape, texts, times, ids);
}
