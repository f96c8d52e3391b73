/** A run in each front end's format: each record, after the native type it means. The answer is "Hello". */
const aiSdk = [
  ['run.started', { type: 'start', messageId: 'msg_1', messageMetadata: { model: 'm' } }],
  ['step.started', { type: 'start-step' }],
  ['reasoning.started', { type: 'reasoning-start', id: '0' }],
  ['reasoning.delta', { type: 'reasoning-delta', id: '0', delta: 'hm' }],
  ['reasoning.completed', { type: 'reasoning-end', id: '0', providerMetadata: { p: { signature: 's' } } }],
  ['tool.input.started', { type: 'tool-input-start', toolCallId: 'c1', toolName: 'search' }],
  ['tool.input.delta', { type: 'tool-input-delta', toolCallId: 'c1', inputTextDelta: '{"q":1}' }],
  ['tool.started', { type: 'tool-input-available', toolCallId: 'c1', toolName: 'search', input: { q: 1 } }],
  ['input.requested', { type: 'tool-approval-request', toolCallId: 'c1', approvalId: 'a1' }],
  ['progress', { type: 'tool-output-available', toolCallId: 'c1', output: [], preliminary: true }],
  ['tool.completed', { type: 'tool-output-available', toolCallId: 'c1', output: [1] }],
  ['tool.failed', { type: 'tool-input-error', toolCallId: 'c2', toolName: 'add', input: '{', errorText: 'Not JSON' }],
  ['step.completed', { type: 'finish-step' }],
  ['step.started', { type: 'start-step' }],
  ['context.created', { type: 'source-url', sourceId: 's1', url: 'https://example.com/' }],
  ['file.created', { type: 'file', url: 'data:text/plain,a', mediaType: 'text/plain' }],
  ['custom:weather_card', { type: 'data-weather-card', id: 'w', data: [20] }],
  ['message.started', { type: 'text-start', id: '0' }],
  ['text.delta', { type: 'text-delta', id: '0', delta: 'Hel' }],
  ['text.delta', { type: 'text-delta', id: '0', delta: 'lo' }],
  ['message.completed', { type: 'text-end', id: '0' }],
  ['step.completed', { type: 'finish-step' }],
  ['run.completed', { type: 'finish', finishReason: 'stop' }],
] as const;

const agUi = [
  ['run.started', { type: 'RUN_STARTED', threadId: 't1', runId: 'run', timestamp: 1768473005120 }],
  ['message.started', { type: 'TEXT_MESSAGE_START', messageId: 'u1', role: 'user' }],
  ['message.received.delta', { type: 'TEXT_MESSAGE_CONTENT', messageId: 'u1', delta: 'Hi' }],
  ['message.received', { type: 'TEXT_MESSAGE_END', messageId: 'u1' }],
  ['step.started', { type: 'STEP_STARTED', stepName: 'plan' }],
  ['REASONING_START', { type: 'REASONING_START', messageId: 'r' }],
  ['reasoning.started', { type: 'REASONING_MESSAGE_START', messageId: 'r1', role: 'reasoning' }],
  ['reasoning.delta', { type: 'REASONING_MESSAGE_CONTENT', messageId: 'r1', delta: 'hm' }],
  ['reasoning.completed', { type: 'REASONING_MESSAGE_END', messageId: 'r1' }],
  ['REASONING_END', { type: 'REASONING_END', messageId: 'r' }],
  ['delegation.started', { type: 'SUBAGENT_STARTED', subagentRunId: 's1', name: 'finder' }],
  ['delegation.completed', { type: 'SUBAGENT_FINISHED', subagentRunId: 's1' }],
  ['tool.started', { type: 'TOOL_CALL_START', toolCallId: 'c1', toolCallName: 'search' }],
  ['tool.input.delta', { type: 'TOOL_CALL_ARGS', toolCallId: 'c1', delta: '{"q":1}' }],
  ['tool.input.completed', { type: 'TOOL_CALL_END', toolCallId: 'c1' }],
  ['tool.completed', { type: 'TOOL_CALL_RESULT', toolCallId: 'c1', messageId: 'c1r', content: '[1]' }],
  ['state.updated', { type: 'STATE_SNAPSHOT', snapshot: { n: 1 } }],
  ['STATE_DELTA', { type: 'STATE_DELTA', delta: [{ op: 'replace', path: '/n', value: 2 }] }],
  ['custom:weather_card', { type: 'CUSTOM', name: 'weather-card', value: 20 }],
  ['message.started', { type: 'TEXT_MESSAGE_START', messageId: 'm1' }],
  ['text.delta', { type: 'TEXT_MESSAGE_CONTENT', messageId: 'm1', delta: 'Hel' }],
  ['text.delta', { type: 'TEXT_MESSAGE_CONTENT', messageId: 'm1', delta: 'lo' }],
  ['message.completed', { type: 'TEXT_MESSAGE_END', messageId: 'm1' }],
  ['step.completed', { type: 'STEP_FINISHED', stepName: 'plan' }],
  ['run.completed', { type: 'RUN_FINISHED', threadId: 't1', runId: 'run', result: { n: 2 } }],
] as const;

const chunks = [
  ['run.started', { type: 'RUN_STARTED', threadId: 't1', runId: 'run' }],
  ['tool.input.delta', { type: 'TOOL_CALL_CHUNK', toolCallId: 'c1', toolCallName: 'search', delta: '{}' }],
  ['text.delta', { type: 'TEXT_MESSAGE_CHUNK', messageId: 'm1', delta: 'Hel' }],
  ['text.delta', { type: 'TEXT_MESSAGE_CHUNK', delta: 'lo' }],
  ['run.cancelled', { type: 'RUN_FINISHED', threadId: 't1', runId: 'run', outcome: { type: 'cancelled' } }],
] as const;

export const FRONT_END_RUNS = (
  [
    ['ai-sdk', aiSdk],
    ['ag-ui', agUi],
    ['ag-ui', chunks],
  ] as const
).map(([format, samples]) => ({
  format,
  types: samples.map(([native]) => native),
  records: samples.map(([, record]) => record),
}));
