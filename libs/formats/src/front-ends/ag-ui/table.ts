// This module maps AG-UI's types and fields to native ones.
import { never, Table } from '../../core/table.js';

const RUN = { threadId: 'context.thread_id', runId: 'run_id' };
const MESSAGE = { messageId: 'context.message_id' };
const DELTA = { ...MESSAGE, delta: 'data.text' };
const CALL = { toolCallId: 'data.tool_call_id' };
const NAMED = { ...CALL, toolCallName: 'data.name' };
const STEP = { stepName: 'data.name' };
const ERROR = { message: 'data.error.message', code: 'data.error.code' };
const FINISHED = { ...RUN, result: 'data.output' };

export const table = new Table('ag-ui', [
  { type: 'RUN_STARTED', native: 'run.started', fields: RUN },
  { type: 'RUN_FINISHED', native: 'run.completed', fields: FINISHED },
  { type: 'RUN_FINISHED', native: 'run.cancelled', fields: FINISHED },
  { type: 'RUN_ERROR', native: 'run.failed', fields: ERROR },
  { type: 'STEP_STARTED', native: 'step.started', fields: STEP },
  { type: 'STEP_FINISHED', native: 'step.completed', fields: STEP },
  { type: 'TEXT_MESSAGE_START', native: 'message.started', fields: MESSAGE, defaults: () => ({ role: 'assistant' }) },
  { type: 'TEXT_MESSAGE_CONTENT', native: 'text.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_END', native: 'message.completed', fields: MESSAGE },
  { type: 'TEXT_MESSAGE_CHUNK', native: 'text.delta', fields: DELTA },
  // What the user said is no part of the answer.
  { type: 'TEXT_MESSAGE_CONTENT', native: 'message.received.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_CHUNK', native: 'message.received.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_END', native: 'message.received', fields: MESSAGE, read: () => ({ role: 'user' }) },
  // Nor are the instructions of the roles `system` and `developer`.
  { type: 'TEXT_MESSAGE_CONTENT', native: 'instruction.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_CHUNK', native: 'instruction.delta', fields: DELTA },
  {
    type: 'REASONING_MESSAGE_START',
    native: 'reasoning.started',
    fields: MESSAGE,
    defaults: () => ({ role: 'reasoning' }),
  },
  { type: 'REASONING_MESSAGE_CONTENT', native: 'reasoning.delta', fields: DELTA },
  { type: 'REASONING_MESSAGE_END', native: 'reasoning.completed', fields: MESSAGE },
  { type: 'REASONING_MESSAGE_CHUNK', native: 'reasoning.delta', fields: DELTA },
  { type: 'REASONING_START', native: 'REASONING_START' },
  { type: 'REASONING_END', native: 'REASONING_END' },
  // The older names. An event that is stored under its own name is written by that row.
  { type: 'THINKING_TEXT_MESSAGE_START', native: 'reasoning.started', when: never },
  { type: 'THINKING_TEXT_MESSAGE_CONTENT', native: 'reasoning.delta', fields: { delta: 'data.text' }, when: never },
  { type: 'THINKING_TEXT_MESSAGE_END', native: 'reasoning.completed', when: never },
  ...['START', 'END', 'TEXT_MESSAGE_START', 'TEXT_MESSAGE_CONTENT', 'TEXT_MESSAGE_END'].map((name) => ({
    type: `THINKING_${name}`,
    native: `THINKING_${name}`,
  })),
  { type: 'TOOL_CALL_START', native: 'tool.started', also: ['tool.input.started'], fields: NAMED },
  { type: 'TOOL_CALL_ARGS', native: 'tool.input.delta', fields: { ...CALL, delta: 'data.text' } },
  { type: 'TOOL_CALL_END', native: 'tool.input.completed', fields: CALL },
  { type: 'TOOL_CALL_CHUNK', native: 'tool.input.delta', fields: { ...NAMED, delta: 'data.text' } },
  { type: 'TOOL_CALL_RESULT', native: 'tool.completed', fields: { ...CALL, content: 'data.result' } },
  { type: 'STATE_SNAPSHOT', native: 'state.updated', fields: { snapshot: 'data.state' } },
  { type: 'SUBAGENT_STARTED', native: 'delegation.started', fields: { name: 'data.agent' }, when: never },
  { type: 'SUBAGENT_FINISHED', native: 'delegation.completed', fields: { result: 'data.output' } },
  { type: 'SUBAGENT_ERROR', native: 'delegation.failed', fields: ERROR },
]);
