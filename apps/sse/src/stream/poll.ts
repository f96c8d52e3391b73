/** Decides when a stream that was asked for with `poll` has sent what there is, and ends. */

export const LONGEST_POLL = 60;
/** Milliseconds for which a poll that was waiting stays open after its first event, as others often follow. */
const LINGER = 50;
/** Milliseconds after its first event at which a poll ends even if there is more, which bounds its size. */
const LONGEST_SENDING = 1_000;

/** It never ends empty while a source is still reading, so a reader gets ahead however slow storage is. */
export class Poll {
  /** The stream's cursor, where that can be past its last event. */
  cursor: (() => string) | undefined;
  private reading = 0;
  private hasSent = false;
  private isDue = false;
  private readonly timers: NodeJS.Timeout[] = [];

  constructor(
    private readonly seconds: number,
    private readonly end: (lastFrame: string) => void,
  ) {
    this.dueIn(seconds * 1000);
  }

  /** Notes a source that may have something to send. Call the result once it has no more for the present. */
  expect(): () => void {
    let isReading = true;
    this.reading++;
    return () => {
      if (!isReading) return;
      isReading = false;
      if (--this.reading === 0 && this.isDue) this.dueIn(0);
    };
  }

  sent(frames: Buffer | string): void {
    if (this.hasSent || frames.length === 0) return;
    if (typeof frames === 'string' && frames.startsWith('event: cursor\n')) return;
    this.hasSent = true;
    if (this.seconds > 0) this.dueIn(LINGER);
    this.timers.push(setTimeout(() => this.finish(), LONGEST_SENDING));
  }

  stop(): void {
    this.isDue = false;
    this.timers.forEach(clearTimeout);
  }

  private dueIn(milliseconds: number): void {
    const check = (): void => {
      this.isDue = true;
      if (this.reading === 0) this.finish();
    };
    this.timers.push(setTimeout(check, milliseconds));
  }

  private finish(): void {
    this.end(`event: poll\n${this.cursor ? `id: ${this.cursor()}\n` : ''}data: {}\n\n`);
  }
}
