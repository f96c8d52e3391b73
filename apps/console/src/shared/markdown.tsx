// This module shows a text as Markdown.
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { BlockParser } from './markdown/blocks.js';
import { renderBlocks } from './markdown/elements.js';

/** While `streaming`, syntax that is still open at the end of the text is shown as if it were closed. */
export function Markdown({ text, streaming = false }: { text: string; streaming?: boolean }): VNode {
  const [parser] = useState(() => new BlockParser());
  return useMemo(() => <div class="markdown">{renderBlocks(parser.parse(text, streaming))}</div>, [text, streaming]);
}
