/** Reads what a run's events add up to, and remembers it so that the next reader need not replay them. */
import { LRUCache } from 'lru-cache';
import { endingOf, stringifyJson, Transcript } from '#libs/events';
import type { History, RunHead } from '#libs/reader';

const CACHE_BYTES = 64 * 1024 * 1024;
/** Bounds how long the text of a deleted run stays in memory, in milliseconds. */
const CACHE_TTL = 10 * 60_000;
/** Roughly what the cache itself spends on an entry. */
const ENTRY_BYTES = 512;

export class RunContents {
  private readonly finished = new LRUCache<string, string>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (json, key) => 2 * (json.length + key.length) + ENTRY_BYTES,
    ttl: CACHE_TTL,
    ttlAutopurge: true,
  });
  /** Readers that come together share one replay. */
  private readonly reading = new Map<string, Promise<string>>();

  constructor(private readonly history: Pick<History, 'pages'>) {}

  /**
   * A JSON object with `text`, `reasoning`, `messages`, `tools`, `usage` and `ending`. These depend on the events alone:
   * labels, and whether the run is deleted, are in its head, which the caller reads every time.
   */
  async json(runId: string, { state }: RunHead): Promise<string> {
    // The time of creation tells a run from an earlier one of the same id.
    const key = `${state.created_at} ${state.sequence} ${runId}`;
    const known = this.finished.get(key) ?? this.reading.get(key);
    if (known) return known;
    const reading = this.replay(runId, state.sequence);
    this.reading.set(key, reading);
    try {
      const json = await reading;
      if (state.status !== 'running') this.finished.set(key, json);
      return json;
    } finally {
      this.reading.delete(key);
    }
  }

  private async replay(runId: string, through: number): Promise<string> {
    const transcript = new Transcript();
    let ending: unknown = null;
    for await (const { events } of this.history.pages(runId, 0, through)) {
      for (const event of events) {
        transcript.add(event);
        if (endingOf(event.type)) ending = event.envelope.data;
      }
    }
    const { messages, tools, usage } = transcript;
    const [text, reasoning] = [transcript.joined('text'), transcript.joined('reasoning')];
    return stringifyJson({ text, reasoning, messages, tools, usage, ending });
  }
}
