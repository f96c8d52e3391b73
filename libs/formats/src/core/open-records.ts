// This module keeps the records that began what is still open, for a client that joins a stream at a cursor.
import { stringifyJson, type JsonObject } from '#libs/events';

/** A format says in `note` what each of its records opens, continues or closes. */
export abstract class OpenRecords {
  /** Lines of JSON for each open thing, oldest first. As text, they cost a checkpoint nothing to copy. */
  private readonly lines = new Map<string, string>();

  /** Sees every record that is written, in order. */
  abstract note(record: JsonObject): void;

  /** The JSON of the records that a new client needs before it can read on. */
  all(): string[] {
    return [...this.lines.values()].flatMap((lines) => lines.split('\n').filter(Boolean));
  }

  protected begin(key: string, record: JsonObject): void {
    this.end(key);
    this.add(key, record);
  }

  protected add(key: string, record: JsonObject): void {
    this.lines.set(key, `${this.lines.get(key) ?? ''}${stringifyJson(record)}\n`);
  }

  protected has(key: string): boolean {
    return this.lines.has(key);
  }

  protected end(key: string): void {
    this.lines.delete(key);
  }

  /** Ends it, but keeps its place for `endAfter`. */
  protected empty(key: string): void {
    if (this.has(key)) this.lines.set(key, '');
  }

  /** Ends all that began later. */
  protected endAfter(key: string): void {
    const keys = [...this.lines.keys()];
    for (const later of keys.slice(keys.indexOf(key) + 1)) this.end(later);
  }
}
