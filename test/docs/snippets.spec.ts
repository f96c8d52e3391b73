// A fenced block that follows `<!-- from path/to/file -->` must be whole lines of that file, so that the docs show
// code that is run. The path starts at the repository's root, and the block may be indented differently.
import { markdownFiles, read } from './files.js';

const MARKER = /<!--\s*from\s+(\S+)\s*-->(?:\s*?\n( *)(`{3,}|~{3,}).*\n([^]*?)\n\2\3 *$)?/gm;

/** `code` is missing if no block follows the marker. A marker that is itself quoted as code is not one. */
function snippetsIn(markdown: string): { source: string; code?: string }[] {
  return [...markdown.matchAll(MARKER)]
    .filter(({ index }) => markdown[index - 1] !== '`')
    .map((match) => ({ source: match[1], code: match[4] }));
}

function unindented(lines: string[]) {
  const indent = Math.min(...lines.filter((line) => line.trim()).map((line) => line.search(/\S/)));
  return lines.map((line) => line.slice(indent)).join('\n');
}

function isPartOf(file: string, code = '') {
  const [lines, wanted] = [file.split('\n'), code.split('\n')];
  const standsAt = (start: number) => unindented(lines.slice(start, start + wanted.length)) === unindented(wanted);
  return code.trim() !== '' && [...lines.keys()].some(standsAt);
}

const snippets = markdownFiles().flatMap((page) => snippetsIn(read(page)).map((snippet) => ({ page, ...snippet })));

it.each(snippets)('$page quotes $source as it is', ({ source, code }) => {
  expect(code).toBeDefined();
  // Comparing them prints the difference.
  if (!isPartOf(read(source), code)) expect(code).toBe(read(source));
});

it.each([
  ['```ts\nif (a) {\n  b();\n  c();\n}\n```', true],
  ['\n~~~\nb();\nc();\n~~~', true],
  ['  ```\n  b();\n  ```', true],
  ['```\nb();\nd();\n```', false],
  ['```\nif (a) {\n  c();\n```', false],
  ['```\nif (a)\n```', false],
  ['```\n\n```', false],
  ['Some words.\n```\nb();\n```', false],
])('judges %j to be a quotation: %s', (block, expected) => {
  const found = snippetsIn(`<!-- from a.ts -->\n${block}\n`);
  expect(found.map(({ code }) => isPartOf('if (a) {\n  b();\n  c();\n}\n', code))).toEqual([expected]);
});
