// This module holds the questions that one handle waits on, and matches them with the events that close them.
import { endingOf, isObject, type Askings, type Envelope } from '#libs/events';

/** One asking of a question. A request id may be used again, so only this object tells askings apart. */
interface Asking {
  /** Where it was stored. Until that is known, what the log says of the request id is about an earlier asking. */
  sequence?: number;
  resolve(closing: Envelope): void;
  reject(reason: unknown): void;
}

/** The questions' part in one check. */
export interface QuestionsCheck extends Askings {
  settle(events: Envelope[]): void;
}

export class OpenQuestions {
  private readonly askings = new Map<string, Asking>();

  /** `onStored` is called when a question can be checked. */
  constructor(private readonly onStored: () => void) {}

  get isEmpty(): boolean {
    return this.askings.size === 0;
  }

  has(requestId: string): boolean {
    return this.askings.has(requestId);
  }

  /** `stored` gives the sequence at which the question is stored. Resolves with the event that closes it. */
  open(requestId: string, stored: Promise<number | undefined>): Promise<Envelope> {
    return new Promise((resolve, reject) => {
      const asking: Asking = { resolve, reject };
      this.askings.set(requestId, asking);
      void stored.then((sequence) => {
        asking.sequence = sequence;
        this.onStored();
      });
    });
  }

  sequenceOf(requestId: string): number | undefined {
    return this.askings.get(requestId)?.sequence;
  }

  forget(requestId: string, reason: unknown): void {
    this.askings.get(requestId)?.reject(reason);
    this.askings.delete(requestId);
  }

  forgetAll(reason: unknown): void {
    for (const requestId of this.askings.keys()) this.forget(requestId, reason);
  }

  /** What the check brings closes only the askings that were stored when it began. */
  beginCheck(): QuestionsCheck {
    const checked = new Map([...this.askings].filter(([, { sequence }]) => sequence !== undefined));
    const settle = (events: Envelope[]): void => {
      for (const event of events) {
        const requestId = isObject(event.data) && !endingOf(event.type) ? String(event.data.request_id) : '';
        const asking = checked.get(requestId);
        asking?.resolve(event);
        if (asking === this.askings.get(requestId)) this.askings.delete(requestId);
      }
    };
    const asked = checked.size > 0 ? Array.from(checked.values(), ({ sequence }) => sequence!) : undefined;
    return { questions: [...checked.keys()], asked, settle };
  }
}
