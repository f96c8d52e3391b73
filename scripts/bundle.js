// Builds what browsers load.
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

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
  absWorkingDir: fileURLToPath(new URL('..', import.meta.url)),
  bundle: true,
  minify: true,
  format: 'esm',
  platform: 'browser',
  target: 'es2022',
  logLevel: 'warning',
};

await build({ ...common, entryPoints: ['libs/client/src/index.ts'], outfile: 'dist/browser/client.js' });
await build({
  ...common,
  entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((file) => `apps/console/src/${file}`),
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: 'dist/browser/console',
});
