// This library holds the demo agent.
export { DEMO_START, demoAgent, demoRunId } from './agent.js';
