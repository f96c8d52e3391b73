// Runs the Python package's tests against the built server. Arguments go to pytest.
import { ensureReady } from './checkout.js';
import { lacksAgentflow, runTool } from './python-env.js';

ensureReady({ dev: true });
const leftOut = lacksAgentflow("Agentflow's tests") ? ['--ignore', 'tests/test_agentflow.py'] : [];
runTool('pytest', ['--no-skips', ...leftOut, ...process.argv.slice(2)]);
