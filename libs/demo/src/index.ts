export { DEMO_START, demoAgent, demoRunId } from './agent.js';
