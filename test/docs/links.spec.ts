// Every relative link, image and anchor in the Markdown files must lead somewhere, as must every page of the docs that
// the source names. Links to other sites are not followed, so the check needs no network.
import Slugger from 'github-slugger';
import { DomUtils, parseDocument } from 'htmlparser2';
import { marked } from 'marked';
import { posix } from 'node:path';
import { ownFiles, read } from './files.js';

const OTHER_SITE = /^([a-z][a-z\d+.-]*:|\/\/)/i;
const DOCS_PATH = /(?<![\w/-])(?:\.{1,2}\/)*(docs\/[\w/-]+\.\w+(?:#[\w-]+)?)/g;
// Recordings hold other people's text, and this file names missing pages on purpose.
const NOT_SOURCE = /^test\/fixtures\/|^test\/docs\/links\.spec\.ts$|\.(md|png|gif|jpe?g|webp|whl|gz|tgz)$/;

/** Renders a page, so that links in raw HTML count and links in code do not. Anchors are named as GitHub names them. */
function parse(markdown: string) {
  const elements = DomUtils.findAll(() => true, parseDocument(marked.parse(markdown, { async: false })).children);
  const slugger = new Slugger();
  const headings = elements.filter(({ name }) => /^h[1-6]$/.test(name));
  return {
    anchors: [
      ...headings.map((heading) => slugger.slug(DomUtils.textContent(heading))),
      ...elements.flatMap(({ attribs }) => attribs.id ?? attribs.name ?? []),
    ],
    links: elements.flatMap(({ attribs: { href, src, srcset } }) => {
      const candidates = srcset?.split(',').map((candidate) => candidate.trim().split(/\s/)[0]) ?? [];
      return [href, src, ...candidates].filter((link) => link !== undefined);
    }),
  };
}

/** Gives each broken link as `file: link`. Paths are compared as text, because GitHub minds case where a disk may not. */
function brokenLinks(files: string[], textOf: (path: string) => string) {
  const pages = new Map(files.filter((path) => path.endsWith('.md')).map((path) => [path, parse(textOf(path))]));

  function leadsSomewhere(from: string, link: string) {
    const [target, anchor] = link.split('#').map((part) => decodeURIComponent(part.split('?')[0]));
    const folder = target.startsWith('/') ? '.' : posix.dirname(from);
    const path = target ? posix.join(folder, target).replace(/\/$/, '') : from;
    if (path !== '.' && !files.some((file) => file === path || file.startsWith(`${path}/`))) return false;
    if (!anchor) return true;
    const page = pages.get(path) ?? pages.get(posix.join(path, 'README.md'));
    return page ? page.anchors.includes(anchor) : /^L\d+(-L\d+)?$/.test(anchor);
  }

  function linksIn(path: string) {
    if (NOT_SOURCE.test(path)) return pages.get(path)?.links.filter((link) => !OTHER_SITE.test(link)) ?? [];
    return [...textOf(path).matchAll(DOCS_PATH)].map((match) => `/${match[1]}`);
  }

  return files.flatMap((path) =>
    linksIn(path)
      .filter((link) => !leadsSomewhere(path, link))
      .map((link) => `${path}: ${link}`),
  );
}

it('finds no broken link in the repository', () => {
  const files = ownFiles();
  expect(files).toContain('docs/reference/api.md');
  expect(brokenLinks(files, read)).toEqual([]);
});

describe('in a small repository', () => {
  const others = { 'docs/b.md': "# A run's `life`\n## Twice\n## Twice\n```\n# Code\n```", 'logo.png': '' };
  const check = (path: string, text: string) => {
    const files: Record<string, string> = { ...others, [path]: text };
    return brokenLinks(Object.keys(files), (file) => files[file]);
  };

  it.each([
    '[a](b.md#a-runs-life) [b](./b.md#twice-1) [c](/docs/b.md) [d](../docs/)',
    '# Here\n[a](#here) ![b](../logo.png)',
    '[a](https://example.com/gone.md) `[b](gone.md)`',
  ])('accepts %j', (text) => expect(check('docs/a.md', text)).toEqual([]));

  it.each([
    ['[a](gone.md)', 'gone.md'],
    ['[a](B.md)', 'B.md'],
    ['[a](b.md#twice-2)', 'b.md#twice-2'],
    ['[a](b.md#code)', 'b.md#code'],
    ['[a](#twice)', '#twice'],
    ['![a](logo.png)', 'logo.png'],
    ['[a][b]\n\n[b]: gone.md', 'gone.md'],
    ['| a |\n|---|\n| [a](gone.md) |', 'gone.md'],
    ['<img src="gone.png">', 'gone.png'],
    ['<picture><source srcset="../logo.png, gone.png 2x"></picture>', 'gone.png'],
  ])('reports %j', (text, link) => expect(check('docs/a.md', text)).toEqual([`docs/a.md: ${link}`]));

  it('reports a missing page or heading that the source names', () => {
    const source = '// See docs/b.md#twice, docs/b.md#never and docs/gone.md.\nimport "../api-docs/schemas.js";';
    expect(check('src/a.ts', source)).toEqual(['src/a.ts: /docs/b.md#never', 'src/a.ts: /docs/gone.md']);
  });
});
