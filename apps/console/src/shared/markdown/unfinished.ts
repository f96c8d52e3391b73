// This module makes the end of a text that is still streaming look as it will once its syntax is complete.
import remend from 'remend';
import type { Located } from './lex.js';

/** A last line that holds only the start of a marker: of a list, heading, fence, rule or table row. */
const BARE_MARKER = /(^|\n)[ \t]*(?:[-*+_=#>`~|]{1,6} ?|\d+\.? ?)$/;
const PARTIAL_FENCE = /\n[ \t]*[`~]{1,2}$/;
/** A table's header, and as much of the line under it as has come. */
const TABLE_START = /(?:^|\n)(\|.*)(\n[-|: ]*)?$/;

export function completeSyntax(source: string, { token, start }: Located): string {
  const isInCode = token.type === 'code' || (source.slice(start).match(/^[ >]*```/gm)?.length ?? 0) % 2 === 1;
  if (isInCode) return source.replace(PARTIAL_FENCE, '');

  const table = token.type === 'paragraph' ? TABLE_START.exec(source) : null;
  const header = table?.[1]!.trimEnd().replace(/(?<!\\)\|$/, '');
  if (table && header) {
    const columns = header.match(/(?<!\\)\|/g)!.length;
    return `${source.slice(0, table.index)}\n${header}|\n${'|-'.repeat(columns)}|`;
  }

  const text = source.replace(BARE_MARKER, '$1').replace(/ [*_`~]{1,3}$/, ' ');
  const lastLine = text.lastIndexOf('\n') + 1;
  const line = text.slice(lastLine).trimEnd();
  const closed = remend(line, { katex: false, htmlTags: false, linkMode: 'text-only' });
  return text.slice(0, lastLine) + closed + text.slice(lastLine + line.length);
}
