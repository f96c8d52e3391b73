// Keeps python/.venv, the environment that tests and lints the Python package.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run } from './checkout.js';

const BASE_PYTHON = process.env.PYTHON ?? 'python3';
const VENV = join(ROOT, 'python/.venv');
const PYTHON = join(VENV, 'bin/python');
const REQUIREMENTS = join(ROOT, 'python/requirements-test.txt');
const STAMP = join(VENV, '.installed');

/** Makes the environment if it is missing or out of date, and gives the path of its Python. */
export function ensurePython() {
  const wanted = [VENV, process.env.PYTHON, readFileSync(REQUIREMENTS, 'utf8')].join('\n');
  if (existsSync(PYTHON) && existsSync(STAMP) && readFileSync(STAMP, 'utf8') === wanted) return PYTHON;

  demand('import sys; assert sys.version_info >= (3, 11)', 'The tested frameworks need Python 3.11 or later.');
  demand('import ensurepip', 'It cannot make a virtual environment. On Debian, run: apt-get install python3-venv');
  console.error('Installing Python dependencies…');
  run(BASE_PYTHON, ['-m', 'venv', '--clear', VENV]);
  const install = ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '--no-deps', '--no-compile'];
  // Agentflow needs Python 3.12. On Debian 12's 3.11 it is installed all the same, and its tests are skipped.
  run(PYTHON, [...install, '--ignore-requires-python', '--requirement', REQUIREMENTS]);
  run(PYTHON, [...install, '--no-build-isolation', '--editable', 'python']);
  writeFileSync(STAMP, wanted);
  return PYTHON;
}

/** Runs a tool of the environment in python/, and exits if it fails. */
export function runTool(tool, args) {
  const { status } = spawnSync(ensurePython(), ['-m', tool, ...args], { cwd: join(ROOT, 'python'), stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

function demand(check, problem) {
  if (spawnSync(BASE_PYTHON, ['-c', check]).status === 0) return;
  console.error(`${BASE_PYTHON} is missing or will not do. ${problem}\nPYTHON may name another interpreter.`);
  process.exit(1);
}
