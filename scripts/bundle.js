// Builds what browsers load.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const common = {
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
  entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((file) => `apps/sse/console/${file}`),
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: 'dist/browser/console',
});
