// This module reads a result of the AI SDK as its parts, each with the chunk that the SDK itself would send to a page.
// The parts have the usage and the real errors. Only the SDK knows all that belongs in the chunks.

interface Chunk {
  type: string;
  messageMetadata?: object;
}

interface Result {
  toUIMessageStream(options: object): ReadableStream<Chunk>;
}

export function isResult(source: object): source is Result {
  return 'fullStream' in source && typeof (source as Partial<Result>).toUIMessageStream === 'function';
}

/** The SDK asks for metadata at every part, and sends it in or after the part's chunk. So the part serves as that. */
export function partsWithChunks(result: Result): ReadableStream<object> {
  const chunks = result.toUIMessageStream({ sendSources: true, messageMetadata: ({ part }: { part: object }) => part });
  let uiChunk: object | undefined;
  return chunks.pipeThrough(
    new TransformStream<Chunk, object>({
      transform({ messageMetadata: part, ...chunk }, controller): void {
        if (chunk.type !== 'message-metadata') uiChunk = chunk;
        if (!part) return;
        controller.enqueue(uiChunk ? { ...part, uiChunk } : part);
        uiChunk = undefined;
      },
    }),
  );
}
