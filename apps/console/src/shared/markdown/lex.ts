// This module runs marked's lexer, and notes where each block begins.
import { getDefaults, Lexer, Tokenizer, type Links, type MarkedToken, type Token } from 'marked';

export interface Located {
  token: MarkedToken;
  start: number;
}

/** To this tokenizer a tag is ordinary text, and the Markdown between two tags is still Markdown. */
class TokenizerWithoutHtml extends Tokenizer {
  override html(): undefined {}
  override tag(): undefined {}
}

export function lex(source: string, links: Links): Located[] {
  const starts: number[] = [];
  // An extension is called before each block. Adding up `raw` would not do, since it is not always the exact source.
  const noteStart = (rest: string, tokens: Token[]): undefined => {
    if (tokens === lexer.tokens) starts[tokens.length] = source.length - rest.length;
  };
  const extensions = { block: [noteStart], renderers: {}, childTokens: {} };
  const lexer: Lexer = new Lexer({ ...getDefaults(), tokenizer: new TokenizerWithoutHtml(), extensions });
  Object.assign(lexer.tokens.links, links);
  try {
    const located = lexer.lex(source).map((token, at) => ({ token: token as MarkedToken, start: starts[at]! }));
    return located.filter(({ token }) => token.type !== 'space');
  } catch {
    // Thousands of nested quotes overflow the stack.
    const tokens = [{ type: 'escape', raw: source, text: source }];
    return [{ token: { type: 'paragraph', raw: source, text: source, tokens }, start: 0 }];
  }
}
