/** This module loads the chat code when it is first used, so that a page without a chat does not download it. */
import type * as ChatCode from './chat/index.js';

let loaded: typeof ChatCode | undefined;

/** Once the code is loaded, `use` is called at once. chat/stop.ts depends on that. */
export async function withChatCode<Result>(use: (code: typeof ChatCode) => Result | Promise<Result>): Promise<Result> {
  return use((loaded ??= await import('./chat/index.js')));
}
