// Runs Ruff on all of the repository's Python, mypy on all but the tests, and Import Linter on the package.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, run } from './checkout.js';
import { ensurePython, lacksAgentflow, runTool } from './python-env.js';

const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard', '*.py'], {
  cwd: ROOT,
  encoding: 'utf8',
});
const files = listing.split('\0').filter((file) => file && existsSync(join(ROOT, file)));
const leftOut = lacksAgentflow('the types of runfeed.agentflow') ? ['python/src/runfeed/agentflow.py'] : [];
const sources = files.filter((file) => !/(^|\/)tests?\//.test(file) && !leftOut.includes(file));
const absolute = (paths) => paths.map((file) => join(ROOT, file));

runTool('ruff', ['check', '--config', 'pyproject.toml', ...absolute(files)]);
runTool('ruff', ['format', '--check', '--config', 'pyproject.toml', ...absolute(files)]);
run(join(dirname(ensurePython()), 'lint-imports'), ['--no-cache'], 'python');
runTool('mypy', absolute(sources));
