export const HOUR = 3_600_000;

/** The variables under which a Node process's `Date` is off by so many milliseconds. */
export function wrongClock(offset: number) {
  const preload = `
    const Real = Date;
    globalThis.Date = class extends Real {
      constructor(...given) { super(...(given.length ? given : [Real.now() + ${offset}])); }
      static now() { return Real.now() + ${offset}; }
    };`;
  return { NODE_OPTIONS: `--import=data:text/javascript;base64,${Buffer.from(preload).toString('base64')}` };
}
