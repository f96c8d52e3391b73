// This module parses a growing Markdown text into blocks. Only the last blocks are parsed again when text is added.
import type { Links, MarkedToken } from 'marked';
import { lex, type Located } from './lex.js';
import { completeSyntax } from './unfinished.js';

/** How much text is taken in at a time, and how long a block may be before its start is set aside. */
const STEP = 2_000;
/** A block that has no good place to be cut, such as one huge list item, is cut at this length anyway. */
const MAX_BLOCK = 20_000;

/** A paragraph, list, table and so on. A long one comes in several parts, of which only the last changes. */
export type Block = MarkedToken[];

export class BlockParser {
  private text = '';
  /** The blocks that more text cannot change. Each stays the same object, so that it is rendered once. */
  private settled: Block[] = [];
  /** The source of what is not settled. */
  private tail = '';
  /** The settled parts of the block that the tail begins with. */
  private parts: Block = [];
  private links: Links = {};

  parse(text: string, streaming: boolean): Block[] {
    if (text.slice(0, this.text.length) !== this.text) this.restart({});
    this.takeIn(text);
    if (!streaming) this.resolveReferences(text);
    const [first, ...others] = this.lexTail(streaming).map(({ token }) => token);
    const open = first ? [...this.join(first), ...others.map((token) => [token])] : [this.parts];
    return [...this.settled, ...open].filter((block) => block.length > 0);
  }

  private restart(links: Links): void {
    Object.assign(this, { text: '', settled: [], tail: '', parts: [], links });
  }

  private takeIn(text: string): void {
    for (let at = this.text.length; at < text.length; at += STEP) {
      const splitsLineEnd = text[at - 1] === '\r' && text[at] === '\n';
      this.tail += text.slice(splitsLineEnd ? at + 1 : at, at + STEP).replace(/\r\n?/g, '\n');
      this.settle();
    }
    this.text = text;
  }

  /** A reference link may be defined after the block that uses it was settled. */
  private resolveReferences(text: string): void {
    for (const { token } of this.lexTail(false)) if (token.type === 'def') this.links[token.tag] ??= token;
    if (Object.keys(this.links).length === 0) return;
    this.restart(this.links);
    this.takeIn(text);
  }

  private lexTail(streaming: boolean): Located[] {
    const located = lex(this.tail, this.links);
    const completed = streaming && located.length > 0 ? completeSyntax(this.tail, located.at(-1)!) : this.tail;
    return completed === this.tail ? located : lex(completed, this.links);
  }

  private join(token: MarkedToken): Block[] {
    return this.parts[0]?.type === token.type ? [[...this.parts, token]] : [this.parts, [token]];
  }

  private settle(): void {
    const located = lex(this.tail, this.links);
    const last = located.at(-1);
    if (!last) return;
    // A new block may yet turn out to belong to the one before, as when "2" becomes "2. Next".
    const hasOwnLine = this.tail.endsWith('\n\n', last.start) && this.tail.includes('\n', last.start);
    const isDistinct = hasOwnLine || this.tail.length - last.start > STEP;
    const open = located.splice(isDistinct ? -1 : -2);
    for (const { token } of located) this.keep(token);
    this.tail = this.tail.slice(open[0]!.start);
    if (open.length === 1 && this.tail.length > STEP) this.cutLongBlock(last.token);
  }

  private keep(token: MarkedToken): void {
    if (token.type === 'def') this.links[token.tag] ??= token;
    this.settled.push(...this.join(token));
    this.parts = [];
  }

  private cutLongBlock(token: MarkedToken): void {
    const cut = findCut(this.tail, token);
    if (!cut) return;
    const before = lex(this.tail.slice(0, cut.at), this.links);
    // The lexer drops the line break that a paragraph ends with.
    if (before[0]?.token.type === 'paragraph' && this.tail[cut.at - 1] === '\n')
      before[0].token.tokens.push({ type: 'text', raw: '\n', text: '\n' });
    this.parts = [...this.parts, ...before.map((one) => one.token)];
    this.tail = cut.opening + this.tail.slice(cut.at);
  }
}

/** Where a block can be cut, and the opening lines that make the rest parse as the same kind of block. */
function findCut(source: string, token: MarkedToken): { at: number; opening: string } | undefined {
  const lastLine = source.lastIndexOf('\n', source.trimEnd().length - 1) + 1;
  const isFenced = token.type === 'code' && token.codeBlockStyle !== 'indented';
  const openingLines = token.type === 'table' ? 2 : isFenced ? 1 : 0;
  const opening = openingLines ? `${source.split('\n', openingLines).join('\n')}\n` : '';
  let at = 0;
  if (token.type === 'list') at = token.items.slice(0, -2).reduce((sum, item) => sum + item.raw.length, 0);
  else if (token.type === 'table') at = lastLine;
  // After a line that is not empty, and never just before the closing fence.
  else if (token.type === 'code') at = /^[^]*.\n/.exec(source.slice(0, Math.max(0, lastLine - 1)))?.[0].length ?? 0;
  else if (token.type === 'paragraph') at = endOfPlainWords(source, token.tokens as MarkedToken[]);
  if (at > opening.length) return { at, opening };
  if (source.length < MAX_BLOCK) return undefined;
  if (opening.length > STEP) return { at: source.length, opening: '' };
  return { at: lastLine > opening.length ? lastLine : lastCharacter(source), opening };
}

/** The start of a word that is outside any emphasis or link, well before the end, where one may still be open. */
function endOfPlainWords(source: string, tokens: MarkedToken[]): number {
  const limit = source.length - STEP / 4;
  let [start, found] = [0, 0];
  for (const { type, raw } of tokens) {
    if (start >= limit) break;
    const word = type === 'text' ? /^[^]*[\s。](?=\p{L}|\d(?!\d*[.)]\s))/u.exec(raw.slice(0, limit - start)) : null;
    if (word && source.startsWith(word[0], start)) found = start + word[0].length;
    start += raw.length;
  }
  return found || (source.length > 4 * STEP ? lastCharacter(source) : 0);
}

/** Where the last character other than a space is. The lexer would drop a space that the rest began with. */
function lastCharacter(source: string): number {
  return source.trimEnd().search(/[^]$/u);
}
