// This module keeps to the error text that a published stream chose for the page.
import type { Outgoing } from '../../core/format.js';
import { errorText, objectOf } from '../../core/values.js';

export class StreamError {
  /** Whether the page has had the error. It reads nothing after it. */
  isWritten = false;
  /** Whether the error was kept from the page, by a filter or for a retry, so that the run's failure must bring it. */
  isHidden = false;
  private text: string | undefined;
  private held: Outgoing | undefined;

  get isHeld(): boolean {
    return this.held !== undefined;
  }

  /** Takes an `error` chunk. If its step may be retracted and tried again, it waits for `release` or `drop`. */
  take(chunk: Outgoing, mayBeRetracted: boolean): Outgoing[] {
    this.text = errorText(objectOf(chunk.source?.set).errorText ?? chunk.data.error);
    this.isHidden = chunk.hidden === true;
    if (this.isHidden) return [];
    this.held = Object.freeze(chunk);
    return mayBeRetracted ? [] : this.release();
  }

  release(): Outgoing[] {
    const chunks = this.held ? [this.held] : [];
    this.isWritten ||= this.isHeld;
    this.drop();
    return chunks;
  }

  drop(): void {
    this.held = undefined;
  }

  /** The pipe rejects with the real error, which then fails the scopes around it and the run. */
  mask(event: Outgoing): Outgoing {
    if (this.text === undefined || event.source || event.data.error === undefined) return event;
    return { ...event, data: { ...event.data, error: { message: this.text } } };
  }
}
