// This module encodes the context of a run's deltas once for as long as it stays the same.
import { stringifyValues, type EventContext } from '#libs/events';

const LONGEST_CONTEXT = 4096;

export class ContextEncoder {
  /** The names and values last encoded, in turn. They are compared one by one, since an agent may change its objects. */
  private fields: unknown[] = [];
  private json: string | null = '{}';

  /** The JSON of both merged; undefined if there is neither, and null if it is too long or has nested values. */
  encode(scope: EventContext | undefined, own: EventContext | undefined): string | undefined | null {
    if (!scope && !own) return undefined;
    if (this.matchFrom(this.matchFrom(0, scope), own) === this.fields.length) return this.json;
    const fields: unknown[] = [...Object.entries(scope ?? {}), ...Object.entries(own ?? {})].flat();
    const json = fields.some((value) => Object(value) === value) ? null : stringifyValues({ ...scope, ...own });
    this.fields = fields;
    return (this.json = json !== null && json.length <= LONGEST_CONTEXT ? json : null);
  }

  /** Where the context's fields end among the remembered ones, or -1 if they differ. */
  private matchFrom(start: number, context: EventContext | undefined): number {
    let at = start;
    if (at < 0 || !context) return at;
    for (const name in context) {
      if (this.fields[at++] !== name || this.fields[at++] !== context[name as keyof EventContext]) return -1;
    }
    return at;
  }
}
