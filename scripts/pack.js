// `npm run pack` writes the tarballs of the server and of the @runfeed packages to release/.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ensureReady, ROOT, run } from './checkout.js';

ensureReady({ dev: true });
// This needs the development dependencies, which the line above may only just have installed.
const { assemblePackage, PACKAGES } = await import('./pack/assemble.js');

const release = join(ROOT, 'release');
const staging = join(release, 'staging');
rmSync(release, { recursive: true, force: true });
mkdirSync(staging, { recursive: true });

const folders = [ROOT];
for (const description of PACKAGES) folders.push(await assemblePackage(description, staging));
run('npm', ['pack', '--ignore-scripts', '--loglevel=error', '--pack-destination', release, ...folders]);
rmSync(staging, { recursive: true });
