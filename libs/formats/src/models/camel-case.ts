// The OpenRouter and Mistral SDKs give OpenAI's records with their fields in camel case. This gives back what was sent.
import { isObject, orderedObject, type JsonObject } from '#libs/events';

/** Fields whose keys are the user's or the model's own. */
const OPAQUE = new Set(['arguments', 'input', 'metadata', 'parameters', 'schema']);

/** A copy with the fields in snake case, at any depth. */
export function inSnakeCase(record: JsonObject): JsonObject {
  return orderedObject(
    Object.entries(record).map(([field, value]) => [
      field.replace(/(?<=[a-z\d])[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
      OPAQUE.has(field) ? value : renamed(value),
    ]),
  );
}

function renamed(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(renamed);
  return isObject(value) ? inSnakeCase(value) : value;
}
