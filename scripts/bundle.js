// Builds what browsers load, and the text of the emitter's keep-alive program.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import { build } from 'esbuild';
import { minify } from 'terser';
import { ROOT } from './checkout.js';
import { licenceNotices } from './licences.js';
import { programAsText } from './pack/program-text.js';

/** Of libs/events, a bundle gets only the modules that it uses. Some others need a secure context to load. */
const onlyUsedEvents = {
  name: 'only-used-events',
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ path, importer, resolveDir }) => {
      if (!/libs.events.src/.test(resolveDir)) return undefined;
      // The client is bundled from its built modules, and the console from their source.
      return { path: join(resolveDir, path.replace(/\.js$/, extname(importer))), sideEffects: false };
    });
  },
};

const common = {
  plugins: [onlyUsedEvents],
  absWorkingDir: ROOT,
  bundle: true,
  minify: true,
  format: 'esm',
  platform: 'browser',
  target: 'es2022',
  logLevel: 'warning',
};

/** Leaves imports of `@runfeed/client` to the /client.js that the page has loaded. */
const pagesClient = {
  name: 'pages-client',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^@runfeed\/client$/ }, () => ({ path: './client.js', external: true })),
};

// Pages load the client, and terser's output is smaller than esbuild's.
async function bundleClient(file, entry, options) {
  const { outputFiles } = await build({
    ...common,
    ...options,
    entryPoints: [entry],
    write: false,
  });
  const { code } = await minify(outputFiles[0].text, {
    module: true,
    ecma: 2022,
    compress: { passes: 3, hoist_funs: true, inline: 1, lhs_constants: false },
  });
  writeFileSync(join(ROOT, 'dist/browser', file), code);
}

mkdirSync(join(ROOT, 'dist/browser'), { recursive: true });
await bundleClient('client.js', 'libs/client/src/index.ts');
await bundleClient('client-chat.js', 'scripts/pack/client-chat.js', { plugins: [pagesClient, onlyUsedEvents] });

const { metafile } = await build({
  ...common,
  entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((file) => `apps/console/src/${file}`),
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: 'dist/browser/console',
  metafile: true,
});
writeFileSync(join(ROOT, 'dist/browser/THIRD-PARTY-NOTICES.txt'), licenceNotices(Object.keys(metafile.inputs)));

const keepAliveProgram = readFileSync(join(ROOT, 'libs/emitter/src/channel/keep-alive-program.ts'), 'utf8');
writeFileSync(join(ROOT, 'dist/libs/emitter/keep-alive-program-text.js'), programAsText(keepAliveProgram));
