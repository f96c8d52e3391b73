// This module turns Markdown tokens into elements. Text only ever becomes text nodes, and an image becomes a link.
import { decodeHTMLStrict } from 'entities/decode';
import type { MarkedToken, Token, Tokens } from 'marked';
import { Component, h, type ComponentChildren, type VNode } from 'preact';
import { CopyButton, WebLink } from '../widgets.js';
import type { Block } from './blocks.js';

/** Deeper nesting is shown as its source. */
const MAX_DEPTH = 24;

/** Renders again only when `of` is another object. */
class Once extends Component<{ of: object; render(this: void): ComponentChildren }> {
  override shouldComponentUpdate({ of }: { of: object }): boolean {
    return of !== this.props.of;
  }

  render(): ComponentChildren {
    return this.props.render();
  }
}

export function renderBlocks(blocks: Block[]): VNode[] {
  return blocks.map((block) => <Once of={block} render={() => renderBlock(block, 0)} />);
}

function renderAll(tokens: Token[], depth: number): ComponentChildren {
  return tokens.map((token) => (depth > MAX_DEPTH ? token.raw : renderBlock([token as MarkedToken], depth + 1)));
}

function renderBlock(block: Block, depth: number): ComponentChildren {
  const token = block[0]!;
  const parts = <Part extends MarkedToken>(_: Part, render: (part: Part) => ComponentChildren): VNode[] =>
    block.map((part) => <Once of={part} render={() => (part.type === token.type ? render(part as Part) : part.raw)} />);
  switch (token.type) {
    case 'paragraph':
      return <p>{parts(token, ({ tokens }) => renderAll(tokens, depth))}</p>;
    case 'blockquote':
      return <blockquote>{parts(token, ({ tokens }) => renderAll(tokens, depth))}</blockquote>;
    case 'list': {
      const items = parts(token, (list) => list.items.map(({ tokens }) => <li>{renderAll(tokens, depth)}</li>));
      return token.ordered ? <ol start={Number(token.start)}>{items}</ol> : <ul>{items}</ul>;
    }
    case 'table':
      return (
        <div class="table-box" tabIndex={0} role="group" aria-label="Table">
          <table>
            <thead>{renderRow(token.header, depth)}</thead>
            <tbody>{parts(token, ({ rows }) => rows.map((row) => renderRow(row, depth)))}</tbody>
          </table>
        </div>
      );
    case 'code':
      return (
        <div class="code">
          {token.lang && <div class="language">{token.lang.split(/\s/, 1)[0]}</div>}
          <pre>
            {parts(token, ({ text }) => (
              <code>{text}</code>
            ))}
          </pre>
          <CopyButton text={() => block.map((part) => (part as Tokens.Code).text).join('\n')} />
        </div>
      );
    default:
      return block.map((part) => renderToken(part, depth));
  }
}

function renderRow(cells: Tokens.TableCell[], depth: number): VNode {
  const render = ({ header, align, tokens }: Tokens.TableCell): ComponentChildren =>
    h(header && tokens.length > 0 ? 'th' : 'td', { class: align ?? undefined }, renderAll(tokens, depth));
  return <tr>{cells.map(render)}</tr>;
}

function renderToken(token: MarkedToken, depth: number): ComponentChildren {
  switch (token.type) {
    case 'heading':
      // The page's own headings come first.
      return h(`h${Math.min(6, token.depth + 2)}`, { class: `level-${token.depth}` }, renderAll(token.tokens, depth));
    case 'strong':
    case 'em':
    case 'del':
      return h(token.type, null, renderAll(token.tokens, depth));
    case 'hr':
    case 'br':
      return h(token.type, null);
    case 'codespan':
      return <code>{token.text}</code>;
    case 'link': {
      const isBare = !token.raw.startsWith('[');
      const label = isBare ? token.text : token.text ? renderAll(token.tokens.map(withoutImage), depth) : token.href;
      return <WebLink url={isBare ? token.href : decodeHTMLStrict(token.href)}>{label}</WebLink>;
    }
    case 'image':
      return <WebLink url={decodeHTMLStrict(token.href)}>{decodeHTMLStrict(imageLabel(token))}</WebLink>;
    case 'checkbox':
      return <input type="checkbox" checked={token.checked} disabled aria-label={token.checked ? 'Done' : 'To do'} />;
    case 'text':
      return token.tokens ? renderAll(token.tokens, depth) : decodeHTMLStrict(token.raw);
    case 'escape':
      return token.text;
    case 'space':
    case 'def':
      return null;
    default:
      return token.raw;
  }
}

/** A link cannot hold another. */
function withoutImage(token: Token): Token {
  return token.type === 'image' ? { type: 'text', raw: imageLabel(token as Tokens.Image), text: '' } : token;
}

function imageLabel({ text }: Tokens.Image): string {
  return text ? `[Image: ${text}]` : '[Image]';
}
