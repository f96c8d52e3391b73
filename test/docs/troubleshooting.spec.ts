// The troubleshooting guide must have a row for every error and warning code in the source, and for no other.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SERVER_ERRORS } from '#libs/events';
import { ROOT } from '../support/processes.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const captured = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match[1]!);
const distinct = (codes: string[]) => [...new Set(codes)].sort();

function sourceOf(folder: string): string {
  return readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((path) => /(?<!\.spec)\.(tsx?|py)$/.test(path))
    .map((path) => read(join(folder, path)))
    .join('\n');
}

const guide = read('docs/guides/troubleshooting.md');
const byCode = guide.slice(guide.indexOf('## By error code'));

test('every code has a row, and every row a code', () => {
  const inSource = [
    ...captured(read('libs/events/src/errors.ts'), /^ {2}(\w+): \d{3},$/gm),
    ...captured(sourceOf('apps') + sourceOf('libs'), /\bcode: '([a-z_]+)'/g),
    ...captured(read('python/src/runfeed/_errors.py'), /^ {4}"(\w+)": \d{3},$/gm),
    ...captured(sourceOf('python/src'), /(?:"code": |\.get\("code"\) or |(?:Error|__init__)\(\s*)"([a-z_]+)"/g),
  ];
  expect(distinct(captured(byCode, /^\| `(\w+)` \|/gm))).toEqual(distinct(inSource));
});

test("the server's errors have their statuses", () => {
  const rows = [...byCode.matchAll(/^\| `(\w+)` \| (\d{3}) \|/gm)].map(([, code, status]) => [code, Number(status)]);
  expect(Object.fromEntries(rows)).toEqual(SERVER_ERRORS);
});
