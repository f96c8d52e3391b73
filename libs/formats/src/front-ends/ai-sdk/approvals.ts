// This module writes an approval that a run waits for as the AI SDK's tool approval, and its answer as the call's outcome.
import type { JsonObject } from '#libs/events';
import type { Outgoing } from '../../core/format.js';
import { implied } from '../../core/texts.js';
import type { ToolCalls } from '../../core/tool-calls.js';
import { asId, asText, objectOf, without } from '../../core/values.js';
import { DATA } from './table.js';

/** The tool that stands for a question which is about no call. */
const STAND_IN = 'approval';
const APPROVED = { result: { approved: true } };
const INTERRUPTED = { error: { message: 'The call was interrupted.' } };

interface Approval {
  request_id: string;
  sequence: number;
  tool_call_id: string;
  /** The call's name and arguments, if the question began it. */
  call?: JsonObject;
  isStandIn: boolean;
  approved?: boolean;
  /** A takeover removed its call, which the next attempt may begin again. */
  isWithdrawn?: boolean;
}

export function isApproval({ type, data, source }: Outgoing): boolean {
  return type === 'input.requested' && !source && (data.kind === 'approval' || data.kind === 'permission');
}

export class Approvals {
  /** Those that are open, or whose call has no outcome, or that a takeover could undo. */
  private all: Approval[] = [];
  private checkpoint = 0;

  get areOpen(): boolean {
    return this.all.some(({ approved }) => approved === undefined);
  }

  ask(event: Outgoing, tools: ToolCalls): Outgoing[] {
    const { data, run_id, sequence } = event;
    const id = asId(data.tool_call_id);
    const isRunning = tools.runningId(id) !== undefined;
    const isStandIn = !isRunning && (!id || tools.hasEnded(id) || !(asId(data.name) ?? tools.hasBegun(id)));
    const call = isStandIn
      ? { name: STAND_IN, arguments: without(data, 'request_id', 'kind') }
      : { name: data.name, arguments: data.arguments };
    const approval: Approval = {
      request_id: asText(data.request_id),
      sequence,
      tool_call_id: isStandIn ? `${run_id}-approval-${sequence}` : id!,
      call: isRunning ? undefined : call,
      isStandIn,
    };
    this.all.push(approval);
    return [...begin(event, approval, tools), ...request(event, approval, tools)];
  }

  /** Takes `input.provided` or `input.expired`. */
  close(event: Outgoing, tools: ToolCalls): Outgoing[] {
    const approval = this.all.findLast(({ request_id }) => request_id === event.data.request_id);
    if (!approval || approval.approved !== undefined) return [];
    const { value } = event.data;
    const { approved, type = 'reject' } = objectOf(value);
    // LangChain's decisions, such as `edit`, let the call go on.
    approval.approved = value === true || approved === true || (!approval.isStandIn && type !== 'reject');
    return outcome(event, approval, tools);
  }

  noteCheckpoint({ sequence }: Outgoing, tools: ToolCalls): void {
    this.checkpoint = sequence;
    this.all = this.all.filter(({ tool_call_id, isWithdrawn }) => isWithdrawn || !tools.hasEnded(tool_call_id));
  }

  /** The next attempt does not ask again, so what a takeover took from the message is written once more. */
  resume(event: Outgoing, tools: ToolCalls): Outgoing[] {
    return this.all.flatMap((approval) => {
      if (!tools.hasEnded(approval.tool_call_id)) return outcome(event, approval, tools);
      approval.isWithdrawn = !approval.call;
      if (!approval.call || approval.sequence < this.checkpoint) return [];
      return [...begin(event, approval, tools), ...request(event, approval, tools), ...outcome(event, approval, tools)];
    });
  }

  /** What follows a chunk that begins a withdrawn call again. */
  after(chunk: Outgoing, tools: ToolCalls): Outgoing[] {
    if (chunk.type !== 'tool.input.completed') return [];
    const approval = this.all.find((each) => each.isWithdrawn && each.tool_call_id === chunk.data.tool_call_id);
    if (!approval) return [];
    approval.isWithdrawn = false;
    return [...request(chunk, approval, tools), ...outcome(chunk, approval, tools)];
  }

  /** A page would send an answer that has no outcome to the app. That is right only if the run completes by asking. */
  end(event: Outgoing, tools: ToolCalls): Outgoing[] {
    const isComplete = event.type === 'run.completed';
    return this.all.splice(0).flatMap((approval) => {
      if (approval.approved) return finish(event, approval, tools, isComplete ? APPROVED : INTERRUPTED);
      return isComplete ? [] : outcome(event, { ...approval, approved: false }, tools);
    });
  }
}

function begin(event: Outgoing, { tool_call_id, call }: Approval, tools: ToolCalls): Outgoing[] {
  return call ? tools.take(implied(event, 'tool.input.completed', { tool_call_id, ...call }))! : [];
}

function request(event: Outgoing, approval: Approval, tools: ToolCalls): Outgoing[] {
  const { request_id, sequence } = approval;
  const tool_call_id = tools.runningId(approval.tool_call_id);
  if (!tool_call_id) return [];
  return [
    // This tells the transport that the answer is for the run, and not for the app's route.
    implied(event, `${DATA}run-approval`, { data: { request_id, sequence }, transient: true }),
    implied(event, 'input.requested', { tool_call_id, request_id }),
  ];
}

/** An approved call has an outcome of its own. */
function outcome(event: Outgoing, approval: Approval, tools: ToolCalls): Outgoing[] {
  if (approval.approved !== false)
    return approval.approved && approval.isStandIn ? finish(event, approval, tools, APPROVED) : [];
  return finish(event, approval, tools, APPROVED).map(({ data }) =>
    implied(event, 'tool.denied', { tool_call_id: data.tool_call_id }),
  );
}

function finish(event: Outgoing, { tool_call_id }: Approval, tools: ToolCalls, data: JsonObject): Outgoing[] {
  if (!tools.runningId(tool_call_id)) return [];
  return tools.take(implied(event, data.error ? 'tool.failed' : 'tool.completed', { tool_call_id, ...data }))!;
}
