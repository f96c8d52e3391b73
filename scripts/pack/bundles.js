// Bundles a lib's code and types with all that they import, so that its package needs no dependency.
import { join } from 'node:path';
import { build, transform } from 'esbuild';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';
import { ROOT } from '../checkout.js';

export function bundleForWeb(entry, peers) {
  const external = ['node:async_hooks', ...peers];
  return bundle(entry, { platform: 'browser', format: 'esm', external, ...(peers.includes('rxjs') && { alias: {} }) });
}

export async function bundleForNode(entry, peers) {
  const bundled = await bundle(entry, { platform: 'node', format: 'cjs', plugins: [loadAtRunTime(peers)] });
  return { ...bundled, code: await withoutComments(bundled.code) };
}

/** Editors read them from the types. esbuild drops them only with the white space, which a second pass puts back. */
async function withoutComments(code) {
  const dense = await transform(code, { minifyWhitespace: true });
  return (await transform(dense.code)).code;
}

async function bundle(entry, options) {
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    absWorkingDir: ROOT,
    bundle: true,
    write: false,
    metafile: true,
    target: 'es2022',
    logLevel: 'warning',
    // Names and lines stay, so that a stack trace can be read.
    minifySyntax: true,
    // For Node, rxjs offers CommonJS, from which the unused operators cannot be dropped.
    alias: { rxjs: './node_modules/rxjs/dist/esm/index.js' },
    ...options,
  });
  const [{ inputs, exports }] = Object.values(metafile.outputs);
  return { code: outputFiles[0].text, inputs: Object.keys(inputs), exports };
}

/**
 * Loads Node's modules and the optional peers in ways that survive a user's own bundler: an ES module bundle has no
 * `require` for the former, and only inside `try` may the latter be missing.
 */
function loadAtRunTime(peers) {
  const builtin = (name) => `module.exports = process.getBuiltinModule?.('${name}') ?? require('${name}');`;
  // The lib itself catches this error, and says what to install.
  const peer = (name) => `try { module.exports = require('${name}'); } catch (error) { throw error; }`;
  return {
    name: 'load-at-run-time',
    setup(bundler) {
      bundler.onResolve({ filter: new RegExp(`^(${['node:.*', ...peers].join('|')})$`) }, ({ path, namespace }) =>
        namespace === 'run-time' ? { path, external: true } : { path, namespace: 'run-time' },
      );
      bundler.onLoad({ filter: /./, namespace: 'run-time' }, ({ path }) => ({
        contents: peers.includes(path) ? peer(path) : builtin(path),
      }));
    },
  };
}

/** The types plugin does not follow the `imports` of package.json. */
const libTypes = {
  name: 'lib-types',
  resolveId: (name) => (name.startsWith('#libs/') ? join(ROOT, 'dist', name.slice(1), 'src/index.d.ts') : null),
};

/** Returns one declaration file, which imports nothing but peers. */
export async function bundleTypes(entry, peers) {
  const isPeer = (name) => peers.some((peer) => name === peer || name.startsWith(`${peer}/`));
  const types = await rollup({
    input: entry,
    external: (name) => name.startsWith('node:') || isPeer(name),
    treeshake: { moduleSideEffects: false },
    plugins: [libTypes, dts({ respectExternal: true, tsconfig: join(ROOT, 'tsconfig.json') })],
  });
  const [{ code, imports }] = (await types.generate({ format: 'es' })).output;
  await types.close();
  const needed = imports.filter((name) => !isPeer(name));
  if (needed.length > 0) throw new Error(`The public types of ${entry} must not depend on ${needed.join(', ')}.`);
  return code;
}
