// This module remembers the texts and tool calls that a body has started, to fill in the records that close them.
import type { Meaning } from './format.js';
import { argumentsOf } from './tool-calls.js';
import { asText, given } from './values.js';

const MAX_OPEN = 1024;
const LONGEST_TEXT = 64 * 1024;

/** A record that closes a text or a tool call carries only an id. This adds the text, the name or the arguments. */
export class OpenParts {
  private readonly open = new Map<string, { name?: unknown; text?: string }>();

  constructor(private readonly longestText = LONGEST_TEXT) {}

  complete(meaning: Meaning): Meaning {
    const { type, data, context } = meaning;
    const id = asText(data.tool_call_id ?? context?.block_id ?? context?.message_id);
    const key = `${/^(tool|reasoning)\./.exec(type)?.[1]}:${id}`;
    const known = this.open.get(key);
    if (/^(message|reasoning|tool|tool\.input)\.started$/.test(type)) {
      if (this.open.size === MAX_OPEN) this.open.delete(this.open.keys().next().value!);
      this.open.set(key, { name: data.name, text: '' });
    } else if (type.endsWith('.delta') && known?.text !== undefined) {
      // The deltas are stored anyway, so a text too long to repeat is only left out.
      known.text = known.text.length > this.longestText ? undefined : known.text + asText(data.text);
    }
    if (!known || !/\.(completed|failed|received)$/.test(type)) return meaning;
    const { name, text } = known;
    if (type === 'tool.input.completed')
      return {
        ...meaning,
        data: { ...given({ name, arguments: text === undefined ? text : argumentsOf(text) }), ...data },
      };
    this.open.delete(key);
    return { ...meaning, data: { ...given(type.startsWith('tool.') ? { name } : { text }), ...data } };
  }
}
