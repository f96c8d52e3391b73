/** This module makes the stream from which the AI SDK reads a run's chunks. */
import type { UiChunk } from './run-chunks.js';

/** After these the SDK may show output that was withdrawn, since it can take back at most its latest step. */
const WITHDRAWALS = new Set(['data-run-resumed', 'reset-step']);

export interface ChunkSource {
  /** Resolves when there are no more chunks. */
  read(onChunk: (chunk: UiChunk) => void): Promise<void>;
  close(): void;
  /**
   * Called if output was withdrawn, when the SDK has written its message for the last time. The stream closes only
   * afterwards, because the SDK may then send that message to the app.
   */
  mend(): Promise<void> | undefined;
}

export function chunkStream<Chunk>(source: ChunkSource): ReadableStream<Chunk> {
  let cancelled = false;
  let hasWithdrawal = false;
  let isDrained = false;
  let onDrained = (): void => undefined;

  const fill = async (stream: ReadableStreamDefaultController<Chunk>): Promise<void> => {
    await source.read((chunk) => {
      isDrained = false;
      hasWithdrawal ||= WITHDRAWALS.has(chunk.type);
      if (!cancelled) stream.enqueue(chunk as Chunk);
    });
    if (hasWithdrawal && !isDrained && !cancelled) await new Promise<void>((resolve) => (onDrained = resolve));
    if (hasWithdrawal && !cancelled) await source.mend();
    if (!cancelled) stream.close();
  };
  return new ReadableStream<Chunk>(
    {
      start: (stream) => void fill(stream).catch((error: unknown) => stream.error(error)),
      pull: () => {
        isDrained = true;
        onDrained();
      },
      // The SDK also cancels a stream that it fails to process, which is no reason to end the run.
      cancel: () => {
        cancelled = true;
        source.close();
        onDrained();
      },
    },
    // With no queue to fill, the stream is pulled only when the SDK has dealt with every chunk so far.
    { highWaterMark: 0 },
  );
}

export function streamOf<Chunk>(chunks: UiChunk[]): ReadableStream<Chunk> {
  return new ReadableStream<Chunk>({
    start: (stream) => {
      for (const chunk of chunks) stream.enqueue(chunk as Chunk);
      stream.close();
    },
  });
}
