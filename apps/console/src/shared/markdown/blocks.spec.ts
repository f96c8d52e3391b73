/* eslint-disable @typescript-eslint/no-explicit-any -- tests read tokens loosely */
import { jest } from '@jest/globals';
import fc from 'fast-check';
import { Lexer } from 'marked';
import { BlockParser } from './blocks.js';
import { lex } from './lex.js';

const repeat = (times: number, line: (n: number) => string) =>
  Array.from({ length: times }, (_, n) => line(n)).join('');

/** A block's structure and text, the same whether it came in one part or several. */
function outline(parts: any[]): string {
  const all = (tokens: any[]) => tokens.map((token) => outline([token])).join('');
  const row = (cells: any[]) => `${cells.map((cell) => all(cell.tokens)).join('|')};`;
  const { type, header, href } = parts[0];
  const inside = (part: any) =>
    part.rows
      ? part.rows.map(row).join('')
      : (part.items ?? part.tokens)
        ? all(part.items ?? part.tokens)
        : (part.text ?? '');
  const text = (header ? row(header) : '') + parts.map(inside).join(type === 'code' ? '\n' : '');
  return type === 'text' || type === 'space' ? text : `${type}(${text}${href ? ` -> ${href}` : ''})`;
}

function streamed(text: string, size: number) {
  const parser = new BlockParser();
  for (let end = size; end < text.length; end += size) parser.parse(text.slice(0, end), true);
  return parser.parse(text, false).map(outline);
}

const whole = (text: string) => lex(text.replace(/\r\n/g, '\n'), {}).map(({ token }) => outline([token]));

const LONG = {
  paragraphs: repeat(500, (n) => `Paragraph **${n}** of many.\n\n`),
  paragraph: repeat(600, (n) => `word *${n} b* and \`c d\` `),
  numbers: repeat(1_500, (n) => `${n}.5 `),
  lines: repeat(2_000, (n) => `line${n}\n`),
  list: repeat(500, (n) => `${n + 1}. item\n   - inner ${n}\n`),
  table: `| a | b |\n|---|--:|\n${repeat(1_000, (n) => `| row | ${n} |\n`)}\nAfter`,
  code: `\`\`\`py\n${repeat(1_500, (n) => `# x = ${n}\n${n % 3 ? '' : '\n'}`)}\`\`\`\nAfter`,
};

describe('Markdown that comes in pieces', () => {
  it('ends as the whole text parses, wherever it is split', () => {
    const lines = [
      '',
      '',
      '# Head',
      'Some **bold** text',
      '===',
      '---',
      '- item',
      '  - inner',
      '  more',
      '1. one',
      '12. two',
      '> quote',
      '```',
      '    code',
      '| a | b |',
      '|---|---|',
      '#hash',
      '<b>x</b>',
      '[link](https://a.example)',
    ];
    const texts = fc.tuple(
      fc.array(fc.constantFrom(...lines), { maxLength: 14, size: 'max' }),
      fc.constantFrom('\n', '\r\n'),
    );
    fc.assert(
      fc.property(texts, fc.integer({ min: 1, max: 9 }), ([chosen, end], size) => {
        const tidy = (blocks: string[]) => blocks.map((block) => block.replace(/\s+\)/g, ')'));
        expect(tidy(streamed(chosen.join(end), size))).toEqual(tidy(whole(chosen.join(end))));
      }),
      { numRuns: 500, seed: 1 },
    );
  });

  it.each(Object.entries(LONG))('parses only the end of a long answer: %s', (_, text) => {
    const lexing = jest.spyOn(Lexer.prototype, 'lex');
    const blocks = streamed(text, 331);
    const longest = Math.max(...lexing.mock.calls.map(([source]) => source.length));
    lexing.mockRestore();
    expect(longest).toBeLessThan(5_000);
    expect(blocks).toEqual(whole(text));
    expect(streamed(text, text.length)).toEqual(blocks);
  });

  it.each([
    ['It is **very', 'paragraph(It is strong(very))'],
    ['Run `npm i', 'paragraph(Run codespan(npm i))'],
    ['See [the docs](https://a.exa', 'paragraph(See the docs)'],
    ['Steps:\n-', 'paragraph(Steps:)'],
    ['| Name | Ag', 'table(Name|Ag;)'],
    ['| Name | Age |\n|--', 'table(Name|Age;)'],
    ['| Name | Age |\n|---|---|\n| **Ad', 'table(Name|Age;strong(Ad)|;)'],
    ['```js\nlet a = b ** 2\n``', 'code(let a = b ** 2)'],
    ['2 * 3 and snake_case', 'paragraph(2 * 3 and snake_case)'],
  ])('shows the unfinished %j as it will be', (text, expected) => {
    expect(new BlockParser().parse(text, true).map(outline)).toEqual([expected]);
  });

  it('leaves open syntax as it is once the text is whole', () => {
    expect(streamed('It is **very', 1)).toEqual(['paragraph(It is **very)']);
  });

  it('links to a reference that is defined further on', () => {
    expect(streamed('[a][1]\n\nb\n\nc\n\n[1]: https://a.example', 2)[0]).toBe(
      'paragraph(link(a -> https://a.example))',
    );
  });

  it('starts again when text is withdrawn', () => {
    const parser = new BlockParser();
    parser.parse('One\n\nTwo\n\nThree\n', true);
    expect(parser.parse('Four', true).map(outline)).toEqual(['paragraph(Four)']);
  });
});
