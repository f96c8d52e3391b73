/** This module reads and writes JSON without rounding large integers. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
/** A BigInt crosses JSON.parse and JSON.stringify as a string that begins with this. React Native has no `crypto`. */
const MARK = `#${[0, 0, 0].map(() => Math.floor(Math.random() * 2 ** 32)).join('')}#`;

/** JSON.parse, except that an integer which a double would round is a BigInt. */
export function parse(json: string): unknown {
  if (!/[:,[]-?\d{16}/.test(json)) return JSON.parse(json);
  const marked = json.replace(TOKEN, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(+token) ? `"${MARK}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}

/** JSON.stringify, except that a BigInt is written as its digits. */
export function stringify(value: unknown, indent?: number): string {
  const json = JSON.stringify(
    value,
    (_, member: unknown) => (typeof member === 'bigint' ? MARK + member : member),
    indent,
  );
  return json?.replace(new RegExp(`"${MARK}(-?\\d+)"`, 'g'), '$1');
}
