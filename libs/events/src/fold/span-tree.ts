/** Knows where a run's spans began and which is inside which, so that a retraction need not go through them all. */
import type { Origin, SpanView } from './run-view.js';

export type Place = Origin & Pick<SpanView, 'kind' | 'parent_span_id'>;
type SpanId = string | undefined;

export class SpanTree {
  readonly latest: { step?: Place; turn?: Place } = {};
  readonly #steps = new Map<SpanId, { first: Place; last: Place }>();
  /** By span id, then by kind and parent, in order. */
  readonly #places = new Map<SpanId, Map<string, Place[]>>();

  constructor(places: Place[]) {
    for (const place of [...places].sort(bySequence)) this.add(place);
  }

  /** Takes the places in order. */
  add(place: Place): void {
    const { kind, span_id } = place;
    if (kind === 'step' || kind === 'turn') this.latest[kind] = place;
    if (kind === 'step' && span_id)
      this.#steps.set(span_id, { first: this.#steps.get(span_id)?.first ?? place, last: place });
    const places = this.#places.get(span_id) ?? new Map<string, Place[]>();
    const alike = places.get(keyOf(place)) ?? [];
    // Thousands of places may be alike. Another tells something new only if its parent has begun again since the last.
    const last = alike.at(-1);
    if (!last || this.#beganAfter(place.parent_span_id, last.sequence)) alike.push(place);
    this.#places.set(span_id, places.set(keyOf(place), alike));
  }

  /** Forgets a tool call. The later calls of its span must go too. */
  delete(call: Place): void {
    const places = this.#places.get(call.span_id);
    const alike = places?.get(keyOf(call)) ?? [];
    alike.length = alike.findLastIndex(({ sequence }) => sequence < call.sequence) + 1;
    if (alike.length === 0) places?.delete(keyOf(call));
    if (places?.size === 0) this.#places.delete(call.span_id);
  }

  has(span: string): boolean {
    return this.#places.has(span);
  }

  stepsOf(span: SpanId): { first: Place; last: Place } | undefined {
    return this.#steps.get(span);
  }

  /** Gives the test of whether a span is `outer`, or began under a span that was inside it by then. */
  inside(outer: string): (span: SpanId) => boolean {
    const insideSince = new Map<SpanId, number>([[outer, -Infinity]]);
    return (span) => {
      const ancestry: Place[] = [];
      const unknown = new Set(insideSince.has(span) ? [] : [span]);
      for (const each of unknown) {
        insideSince.set(each, Infinity);
        for (const place of this.#groupsOf(each).flat()) {
          if (!place.parent_span_id) continue;
          ancestry.push(place);
          if (!insideSince.has(place.parent_span_id)) unknown.add(place.parent_span_id);
        }
      }
      for (const { span_id, parent_span_id, sequence } of ancestry.sort(bySequence)) {
        if (insideSince.get(parent_span_id)! < sequence && sequence < insideSince.get(span_id)!)
          insideSince.set(span_id, sequence);
      }
      return insideSince.get(span)! < Infinity;
    };
  }

  #groupsOf(span: SpanId): Place[][] {
    return [...(this.#places.get(span)?.values() ?? [])];
  }

  #beganAfter(span: SpanId, sequence: number): boolean {
    return !!span && this.#groupsOf(span).some((alike) => alike.at(-1)!.sequence > sequence);
  }
}

function bySequence(a: Origin, b: Origin): number {
  return a.sequence - b.sequence;
}

function keyOf({ kind, parent_span_id }: Place): string {
  return `${kind} ${parent_span_id ?? ''}`;
}
