// Keeps python/.venv, the environment that tests and lints the Python package.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ROOT, run } from './checkout.js';

const VENV = join(ROOT, 'python/.venv');
const PYTHON = join(VENV, 'bin/python');
const REQUIREMENTS = join(ROOT, 'python/requirements-test.txt');
const STAMP = join(VENV, '.installed');

/** Makes the environment if it is missing or out of date, and gives the path of its Python. */
export function ensurePython() {
  // Packages are installed uncompiled, since little of them is used. That little must not be compiled at every start.
  delete process.env.PYTHONDONTWRITEBYTECODE;
  const wanted = [VENV, process.env.PYTHON, readFileSync(REQUIREMENTS, 'utf8')].join('\n');
  if (existsSync(PYTHON) && existsSync(STAMP) && readFileSync(STAMP, 'utf8') === wanted) return PYTHON;

  const base = findPython();
  console.error('Installing Python dependencies…');
  run(base, ['-m', 'venv', '--clear', VENV]);
  const install = ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '--no-deps', '--no-compile'];
  run(PYTHON, [...install, '--requirement', REQUIREMENTS]);
  run(PYTHON, [...install, '--no-build-isolation', '--editable', 'python']);
  writeFileSync(STAMP, wanted);
  return PYTHON;
}

/** Runs a tool of the environment in python/, and exits if it fails. */
export function runTool(tool, args) {
  const { status } = spawnSync(ensurePython(), ['-m', tool, ...args], { cwd: join(ROOT, 'python'), stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

/** Agentflow alone needs Python 3.12, which Debian 12 does not have. Says so if `what` has to be left out. */
export function lacksAgentflow(what) {
  if (isAtLeast(ensurePython(), 12)) return false;
  console.error(`Leaving out ${what}: Agentflow needs Python 3.12, and PYTHON may name one.`);
  return true;
}

/** Prefers an interpreter on which every framework runs. */
function findPython() {
  const pyenv = join(process.env.PYENV_ROOT ?? join(homedir(), '.pyenv'), 'versions');
  const fromPyenv = existsSync(pyenv) ? readdirSync(pyenv).map((version) => join(pyenv, version, 'bin/python3')) : [];
  const names = process.env.PYTHON ? [process.env.PYTHON] : ['python3', 'python3.12', 'python3.13', ...fromPyenv];
  const usable = names.filter((name) => isAtLeast(name, 11) && succeeds(name, 'import ensurepip'));
  if (usable.length > 0) return usable.find((name) => isAtLeast(name, 12)) ?? usable[0];
  console.error('Found no Python 3.11 or later that can make a virtual environment.');
  console.error('On Debian, run `apt-get install python3-venv`. Or set PYTHON to an interpreter.');
  process.exit(1);
}

function isAtLeast(python, minor) {
  return succeeds(python, `import sys; sys.exit(sys.version_info < (3, ${minor}))`);
}

function succeeds(python, code) {
  return spawnSync(python, ['-c', code]).status === 0;
}
