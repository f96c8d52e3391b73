// Runs the Python package's tests against the built server. Arguments go to pytest.
import { ensureReady } from './checkout.js';
import { runTool } from './python-env.js';

ensureReady({ dev: true });
runTool('pytest', ['--no-skips', ...process.argv.slice(2)]);
