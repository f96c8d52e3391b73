// This module reads a body of plain text.
import type { InputFormat } from '../core/input/input-format.js';

/** Plain text as one message. Its records are the pieces in which it arrived. Anything could be text, so it is never recognised. */
export const text: InputFormat = {
  name: 'text',
  recognise: () => undefined,
  translator(out) {
    const message = out.message();
    return { complete: true, read: (piece) => message.text(0, piece), end: () => message.end() };
  },
};
