// What `format=text` needs where other formats have records: a reader, and a way to count a retry.
import { draftFromJson, draftToJson, parseJson, type Draft, type JsonObject } from '#libs/events';
import type { BodyRecord } from '#libs/formats';
import type { Measure } from '#libs/log';

/** Hands over each piece of text as it arrives. It stands in for a RecordReader. */
export class TextReader {
  readonly isMidRecord = false;
  currentLine = 1;

  constructor(private readonly take: (record: BodyRecord) => void) {}

  push(piece: string): void {
    if (piece === '') return;
    this.take({ value: piece, line: this.currentLine });
    this.currentLine += piece.split('\n').length - 1;
  }

  end(): void {}
}

/** A retry may arrive in other pieces, so text is counted in characters. Any other event counts as one. */
export function measureText(runId: string, drafts: readonly Draft[]): Measure {
  const parts = drafts.map((draft) => {
    const event = draft.type === 'text.delta' ? (parseJson(draftToJson(draft)) as JsonObject) : undefined;
    const text = (event?.data as { text: string } | undefined)?.text;
    return { draft, event, text, size: text?.length ?? 1 };
  });
  return {
    size: parts.reduce((sum, { size }) => sum + size, 0),
    after(skipped) {
      return parts.flatMap(({ draft, event, text, size }) => {
        const cut = Math.min(skipped, size);
        skipped -= cut;
        if (cut === size) return [];
        return cut === 0 ? [draft] : [draftFromJson(runId, { ...event, data: { text: text?.slice(cut) } })];
      });
    },
  };
}
