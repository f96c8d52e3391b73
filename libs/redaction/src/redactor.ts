// This module replaces matches in the strings of an event's JSON. All else stays as it is, byte for byte.
import {
  checkSize,
  endOfString,
  PackedDeltas,
  parseJson,
  splitEvent,
  stringifyJson,
  type Draft,
  type DraftOrPack,
} from '#libs/events';
import { compileRule } from './rules.js';
import { replaceMatches, type Finder } from './spans.js';

/** A key like this is a field's name. Any other may be data, as in a map by e-mail address. */
const FIELD_NAME = /^[a-z_]{1,24}$/;
/** Generated values that a broad pattern would match by chance, and that traces, retries and time limits depend on. */
const GENERATED =
  /^"(?:(?:trace|span|parent_span)_id":"[0-9a-f]{16,32}|question_digest":"[0-9a-f]{32}|expires_at":"\d{4}-[\d-]{5}T[\d:.]{8,15}Z)"$/;

/** The same input gives the same output, so a retry is still recognised. */
export class Redactor {
  private readonly finders: Finder[];

  constructor(readonly rules: readonly string[]) {
    this.finders = [...new Set(rules)].map(compileRule);
  }

  /** An event keeps its id, type, run id and timestamp. Throws `event_too_large` if it grows past the limit. */
  event(item: DraftOrPack): DraftOrPack {
    return item instanceof PackedDeltas ? this.pack(item) : this.draft(item);
  }

  /** For parsed JSON. */
  value(value: unknown): unknown {
    return value === undefined ? value : parseJson(this.json(stringifyJson(value)));
  }

  private draft(draft: Draft): Draft {
    const { tail } = splitEvent(draft.text);
    const redacted = this.json(tail, draft.requestId);
    if (redacted === tail) return draft;
    const text = draft.text.slice(0, -tail.length) + redacted;
    checkSize(draft.type, text);
    return { ...draft, text };
  }

  private pack(pack: PackedDeltas): PackedDeltas {
    const shape = { ...pack.shape, before: this.json(pack.shape.before), after: this.json(pack.shape.after) };
    const texts = pack.texts.map((text) => replaceMatches(text, this.finders));
    const redacted = new PackedDeltas(shape, texts, pack.times, pack.ids);
    if (redacted.size > pack.size) texts.forEach((_, index) => checkSize(pack.type, redacted.tailAt(index)));
    return redacted;
  }

  /** `json` may be a part that begins outside a string. An answer finds its question by `requestId`, so that stays. */
  private json(json: string, requestId?: string): string {
    const keys = new Map<string, string>();
    let result = '';
    let done = 0;
    let keyStart = 0;
    for (let start, end = 0; (start = json.indexOf('"', end)) !== -1;) {
      end = endOfString(json, start);
      const literal = json.slice(start, end);
      const text = literal.includes('\\') ? (JSON.parse(literal) as string) : literal.slice(1, -1);
      const isKey = json[end] === ':';
      if (isKey) keyStart = start;
      if (isKey && FIELD_NAME.test(text)) continue;
      let redacted = replaceMatches(text, this.finders);
      if (redacted === text) continue;
      if (isKey) {
        // Two keys of one object must stay apart.
        if (!keys.has(text)) keys.set(text, keys.size === 0 ? redacted : `${redacted} ${keys.size + 1}`);
        redacted = keys.get(text)!;
      } else if (GENERATED.test(json.slice(keyStart, end))) continue;
      else if (text === requestId && json.startsWith('"request_id":', keyStart)) continue;
      result += json.slice(done, start) + stringifyJson(redacted);
      done = end;
    }
    return result + json.slice(done);
  }
}
