// This module makes objects that list their keys in a given order. A plain object lists keys such as "2" first.

/**
 * Object.fromEntries, except that every key keeps its place. Where a plain object would move one, the result is a
 * proxy, which reads like any object. A spread of it is plain again, so copy it with `withMembers`.
 */
export function orderedObject<Value>(entries: readonly (readonly [string, Value])[]): Record<string, Value> {
  const object = Object.fromEntries(entries);
  if (!entries.some(([key], at) => at > 0 && startsWithDigit(key))) return object;
  const order = new Set<string | symbol>(entries.map(([key]) => key));
  const plainOrder = Object.keys(object);
  if ([...order].every((key, at) => key === plainOrder[at])) return object;
  return new Proxy(object, {
    ownKeys: () => [...order],
    defineProperty(target, key, descriptor) {
      const isDefined = Reflect.defineProperty(target, key, descriptor);
      if (isDefined) order.add(key);
      return isDefined;
    },
    deleteProperty(target, key) {
      const isDeleted = Reflect.deleteProperty(target, key);
      if (isDeleted) order.delete(key);
      return isDeleted;
    },
  });
}

/** `{ ...object, ...members }`, with every key in its place. */
export function withMembers(
  object: Record<string, unknown>,
  members: Record<string, unknown>,
): Record<string, unknown> {
  const copy = { ...object, ...members };
  // If any key has moved, an integer comes first.
  for (const first in copy) {
    return startsWithDigit(first) ? orderedObject([...Object.entries(object), ...Object.entries(members)]) : copy;
  }
  return copy;
}

export function startsWithDigit(key: string): boolean {
  const code = key.charCodeAt(0);
  return code >= 0x30 && code <= 0x39;
}
