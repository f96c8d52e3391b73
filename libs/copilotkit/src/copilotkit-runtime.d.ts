// The little that this lib uses of CopilotKit's runtime, which is too large to install only for its types. The packed
// types import the real ones, and test/copilotkit runs against the real package.
declare module '@copilotkit/runtime/v2' {
  import type { AbstractAgent, BaseEvent, RunAgentInput } from '@ag-ui/client';

  export interface AgentRunnerConnectRequest {
    threadId: string;
    ownerId?: string;
  }
  export type AgentRunnerIsRunningRequest = AgentRunnerConnectRequest;
  export interface AgentRunnerStopRequest extends AgentRunnerConnectRequest {
    runId?: string;
  }
  export interface AgentRunnerRunRequest extends AgentRunnerConnectRequest {
    agent: AbstractAgent;
    input: RunAgentInput;
  }
  export abstract class AgentRunner {}
  export class ThreadAlreadyRunningError extends Error {}
  export class ThreadAccessDeniedError extends Error {}
  export function createRunEventFinalizer(): {
    observe(event: BaseEvent): void;
    finalize(options: { stopRequested: boolean; protocolVersion?: string; interruptionMessage?: string }): BaseEvent[];
  };
}
