// This module takes one field out of an event's JSON without parsing the rest.
import { endOfString } from './exact-json.js';

/**
 * The JSON of one member's value, found without parsing. `members` is an object as `stringifyJson` writes it,
 * from any key through the closing brace. Throws a SyntaxError if it is cut short.
 */
export function memberText(members: string, name: string): string | undefined {
  const key = `"${name}":`;
  if (!members.includes(key)) return undefined;
  for (let start = 0, end; start < members.length; start = end + 1) {
    end = endOfMember(members, start);
    if (members.startsWith(key, start)) return members.slice(start + key.length, end);
  }
  return undefined;
}

function endOfMember(text: string, start: number): number {
  for (let at = start, depth = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"' && (at = endOfString(text, at) - 1) < 0) break;
    if (character === '{' || character === '[') depth++;
    else if (depth === 0 && (character === ',' || character === '}')) return at;
    else if (character === '}' || character === ']') depth--;
  }
  throw new SyntaxError(`JSON is cut short: ${text.slice(start, start + 80)}`);
}
