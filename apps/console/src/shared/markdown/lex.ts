// This module runs marked's lexer, and notes where each block begins.
import { getDefaults, Lexer, Tokenizer, type Links, type MarkedToken, type Token, type Tokens } from 'marked';

export interface Located {
  token: MarkedToken;
  start: number;
}

/** To this tokenizer a tag is ordinary text, and the Markdown between two tags is still Markdown. */
class AnswerTokenizer extends Tokenizer {
  override html(): undefined {}
  override tag(): undefined {}

  /** A footnote would be taken for a link's definition, and not shown. */
  override def(source: string): Tokens.Def | undefined {
    return /^ *\[\^/.test(source) ? undefined : super.def(source);
  }
}

export function lex(source: string, links: Links): Located[] {
  const starts: number[] = [];
  // An extension is called before each block. Adding up `raw` would not do, since it is not always the exact source.
  const noteStart = (rest: string, tokens: Token[]): undefined => {
    if (tokens === lexer.tokens) starts[tokens.length] = source.length - rest.length;
  };
  const extensions = { block: [noteStart], renderers: {}, childTokens: {} };
  const lexer: Lexer = new Lexer({ ...getDefaults(), tokenizer: new AnswerTokenizer(), extensions });
  Object.assign(lexer.tokens.links, links);
  try {
    const located = lexer.lex(source).map((token, at) => ({ token: token as MarkedToken, start: starts[at]! }));
    return located.filter(({ token }) => token.type !== 'space');
  } catch {
    // Thousands of nested quotes overflow the stack. That block is shown as its source.
    const start = starts.at(-1) ?? 0;
    const raw = source.slice(start);
    const token: MarkedToken = { type: 'paragraph', raw, text: raw, tokens: [{ type: 'escape', raw, text: raw }] };
    return [...(start > 0 ? lex(source.slice(0, start), links) : []), { token, start }];
  }
}
