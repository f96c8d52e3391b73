// This is `runfeed/copilotkit`. runner.ts is what CopilotKit calls, thread.ts finds and claims a thread's runs,
// recording.ts runs an agent into one of them, and replay.ts reads them back.
export { RunfeedAgentRunner, type RunfeedAgentRunnerOptions, type ThreadRequest } from './runner.js';
