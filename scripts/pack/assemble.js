// Lays out the packages other than the server's as folders for `npm pack`, from the modules and types in dist/.
//
// Each entry of a package becomes these files, each with its types beside it:
//   <entry>.js   for browsers and worker platforms
//   <entry>.cjs  for Node
//   <entry>.mjs  for `import` on Node. It passes on the .cjs, so that `import` and `require` share one copy of the
//                classes and of the current run.
// A package that is `esmOnly` has just the first.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../checkout.js';
import { licenceNotices } from '../licences.js';
import { bundleForNode, bundleForWeb, bundleTypes } from './bundles.js';

const server = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const SECRET_RULES = '@secretlint/secretlint-rule-preset-recommend';

/** `entries` are modules of the lib: `index` is the package itself, and any other is `@runfeed/<lib>/<entry>`. */
export const PACKAGES = [
  {
    lib: 'emitter',
    description: "Sends an AI agent's events to Runfeed, in order and once each.",
    entries: ['index'],
    // All are for a NATS URL, and the last two only where the server has redaction rules.
    optionalPeers: {
      nats: `^${server.dependencies.nats}`,
      re2js: server.dependencies.re2js,
      [SECRET_RULES]: server.dependencies[SECRET_RULES],
    },
  },
  {
    lib: 'client',
    description: "Reads an AI agent's runs from Runfeed, in order and through any reconnect.",
    entries: ['index', 'react'],
    optionalPeers: { react: server.peerDependencies.react },
    // The package holds the very file that the server has at /client.js.
    builtForWeb: { index: 'client.js' },
  },
  {
    lib: 'copilotkit',
    description: 'A CopilotKit AgentRunner that keeps threads in Runfeed, for any number of processes.',
    entries: ['index'],
    requiredPeers: { '@ag-ui/client': '^1.0.2', '@copilotkit/runtime': '^1.85.0', rxjs: '^7.8.1' },
    // As CommonJS it would load a second copy of CopilotKit's runtime beside the one that the app imports.
    esmOnly: true,
  },
];

/** Returns the package's folder. */
export async function assemblePackage(description, parent) {
  const { lib, entries, optionalPeers, requiredPeers, builtForWeb, esmOnly } = description;
  const folder = join(parent, lib);
  const write = (file, text) => writeFileSync(join(folder, file), text);
  const peers = Object.keys({ ...optionalPeers, ...requiredPeers });
  const bundledFiles = [];
  mkdirSync(folder);

  for (const entry of entries) {
    const source = join(ROOT, 'dist/libs', lib, 'src', entry);
    const web = await bundleForWeb(`${source}.js`, peers);
    const built = builtForWeb?.[entry];
    bundledFiles.push(...web.inputs);
    write(`${entry}.js`, built ? readFileSync(join(ROOT, 'dist/browser', built)) : web.code);
    write(`${entry}.${esmOnly ? 'd.ts' : 'd.cts'}`, await bundleTypes(`${source}.d.ts`, peers));
    if (esmOnly) continue;

    const node = await bundleForNode(`${source}.js`, peers);
    bundledFiles.push(...node.inputs);
    write(`${entry}.cjs`, node.code);
    write(`${entry}.mjs`, `import all from './${entry}.cjs';\nexport const { ${web.exports.join(', ')} } = all;\n`);
    for (const extension of ['d.ts', 'd.mts']) write(`${entry}.${extension}`, `export * from './${entry}.cjs';\n`);
  }

  const notices = licenceNotices(bundledFiles);
  if (notices) write('THIRD-PARTY-NOTICES.txt', notices);
  copyFileSync(join(ROOT, 'libs', lib, 'README.md'), join(folder, 'README.md'));
  write('package.json', `${JSON.stringify(manifest(description), null, 2)}\n`);
  return folder;
}

function manifest({ lib, description, entries, optionalPeers = {}, requiredPeers, esmOnly }) {
  const [code, types] = esmOnly ? ['js', 'd.ts'] : ['cjs', 'd.cts'];
  const subpaths = entries.map((entry) => [
    entry === 'index' ? '.' : `./${entry}`,
    esmOnly ? `./${entry}.js` : exportConditions(entry),
  ]);
  const peers = Object.keys(optionalPeers);
  return {
    name: `@runfeed/${lib}`,
    version: server.version,
    description,
    license: server.license,
    type: 'module',
    engines: server.engines,
    sideEffects: false,
    main: `./index.${code}`,
    types: `./index.${types}`,
    // For TypeScript's older resolution, which does not read `exports`.
    typesVersions: { '*': Object.fromEntries(entries.map((entry) => [entry, [`./${entry}.${types}`]])) },
    exports: { ...Object.fromEntries(subpaths), './package.json': './package.json' },
    peerDependencies: { ...optionalPeers, ...requiredPeers },
    ...(peers.length > 0 && {
      peerDependenciesMeta: Object.fromEntries(peers.map((name) => [name, { optional: true }])),
    }),
  };
}

/** Bundlers for worker platforms may set `node` as well as their own condition, so theirs come first. */
function exportConditions(entry) {
  const web = `./${entry}.js`;
  const node = { import: `./${entry}.mjs`, require: `./${entry}.cjs` };
  return { workerd: web, worker: web, 'edge-light': web, node, default: web };
}
