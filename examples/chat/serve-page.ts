// This module bundles and serves the page. In your app, Vite or Next.js does that.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { Router } from 'express';

export async function servePage(runfeedUrl: string): Promise<Router> {
  const folder = fileURLToPath(new URL('page', import.meta.url));
  const { outputFiles } = await build({
    entryPoints: [`${folder}/main.tsx`],
    bundle: true,
    minify: true,
    write: false,
    format: 'esm',
    jsx: 'automatic',
    define: { RUNFEED_URL: JSON.stringify(runfeedUrl) },
  });
  return Router()
    .get('/main.js', (_request, response) => response.type('js').send(outputFiles[0]?.text))
    .get('/', (_request, response) => response.sendFile('index.html', { root: folder }))
    .get('/style.css', (_request, response) => response.sendFile('style.css', { root: folder }));
}
