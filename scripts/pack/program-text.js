// Turns a thread's program into a module that exports it as text. A user's bundler leaves text alone, whereas it would
// rewrite a function and leave a file behind.
import { transformSync } from '@swc/core';

/** `source` is TypeScript that imports only types. */
export function programAsText(source) {
  const { code } = transformSync(source, {
    swcrc: false,
    jsc: { target: 'es2022', parser: { syntax: 'typescript' } },
  });
  // The thread runs it as a script, which cannot have the empty export that stands in for the imports.
  const script = code.replace(/^export \{\s*\};$/m, '');
  if (/^(import|export)\b/m.test(script))
    throw new Error("A thread's program may import only types, and export nothing.");
  return `export default ${JSON.stringify(script)};\n`;
}

/** The same for Jest, which runs from source. */
export default { process: (source) => ({ code: programAsText(source) }) };
