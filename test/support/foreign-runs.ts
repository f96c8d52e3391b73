/** A run in each foreign format: every record beside the native type it means. Each run's answer is "Hello". */
type Sample = [native: string, record: Record<string, unknown>];

export const ANSWER = 'Hello';

const dockrion = (
  [
    ['run.started', { type: 'started', agent_name: 'billing', framework: 'langgraph' }],
    ['progress', { type: 'progress', step: 'parse', progress: 0.25, message: null }],
    ['step.completed', { type: 'step', node_name: 'parse', duration_ms: 12, input_keys: ['a'], output_keys: [] }],
    ['checkpoint', { type: 'checkpoint', name: 'parsed', data: { pages: 3 } }],
    ['heartbeat', { type: 'heartbeat' }],
    ['custom:fraud_check', { type: 'fraud_check', risk: 0.1, note: null }],
    ['text.delta', { type: 'token', content: 'Hel', finish_reason: null }],
    ['text.delta', { type: 'token', content: 'lo', finish_reason: 'stop' }],
    ['run.completed', { type: 'complete', output: { total: 7 }, latency_seconds: 1.234, metadata: { model: 'm' } }],
  ] as Sample[]
).map(([native, record], at): Sample => [
  native,
  { id: `d${at}`, run_id: 'run', sequence: at + 1, timestamp: `2026-03-01T08:00:0${at}.120450+00:00`, ...record },
]);

const text = (value: string) => [{ type: 'text', text: value }];
const call = { tool_call_id: 'c1', tool_name: 'search' };
const everruns = (
  [
    ['session.started', 'session.started', {}],
    ['message.received', 'input.message', { message: { id: 'm0', role: 'user', content: text('Greet me') } }],
    ['session.activated', 'session.activated', { turn_id: 't1' }],
    ['turn.started', 'turn.started', { turn_id: 't1', input_message_id: 'm0' }],
    ['step.started', 'reason.started', { agent_id: 'a' }],
    ['reasoning.started', 'reason.thinking.started', { turn_id: 't1' }],
    ['reasoning.delta', 'reason.thinking.delta', { turn_id: 't1', delta: 'H', accumulated: 'H' }],
    ['reasoning.delta', 'reason.thinking.delta', { turn_id: 't1', delta: 'm', accumulated: 'Hm' }],
    ['reasoning.completed', 'reason.thinking.completed', { turn_id: 't1', thinking: 'Hm' }],
    ['llm.generation', 'llm.generation', { model: 'm', usage: { input_tokens: 3 } }],
    ['step.completed', 'reason.completed', { success: true }],
    ['step.failed', 'reason.completed', { success: false, error: 'overloaded' }],
    ['step.started', 'act.started', {}],
    ['tool.started', 'tool.started', { tool_call: { id: 'c1', name: 'search', arguments: { q: 'x' } } }],
    ['tool.output.delta', 'tool.output.delta', { ...call, delta: 'line', stream: 'stdout' }],
    ['tool.completed', 'tool.completed', { ...call, success: true, result: text('found') }],
    ['tool.failed', 'tool.completed', { ...call, success: false, error: 'timed out' }],
    ['step.completed', 'act.completed', {}],
    ['delegation.started', 'subagent.started', { task: 'look' }],
    ['delegation.completed', 'subagent.completed', { result: 'seen' }],
    ['delegation.started', 'task.created', {}],
    ['delegation.failed', 'task.failed', { error: 'lost' }],
    ['budget.warned', 'budget.warned', { left: 1 }],
    ['everruns.run.completed', 'run.completed', {}],
    ['message.started', 'output.message.started', { turn_id: 't1', message_id: 'm1' }],
    ['text.delta', 'output.message.delta', { turn_id: 't1', message_id: 'm1', delta: 'Hel', accumulated: 'Hel' }],
    ['text.delta', 'output.message.delta', { turn_id: 't1', message_id: 'm1', delta: 'lo', accumulated: ANSWER }],
    ['message.completed', 'output.message.completed', { message: { id: 'm1', role: 'agent', content: text(ANSWER) } }],
    ['turn.completed', 'turn.completed', { turn_id: 't1', iterations: 1 }],
    ['turn.failed', 'turn.failed', { turn_id: 't1', error: 'no', error_code: 'E' }],
    ['turn.cancelled', 'turn.cancelled', { turn_id: 't1', reason: 'user' }],
    ['turn.sealed', 'turn.sealed', { turn_id: 't1' }],
    ['session.idled', 'session.idled', {}],
  ] as const
).map(([native, type, data], at): Sample => {
  const context = { turn_id: 't1', input_message_id: 'm0', trace_id: 't1', span_id: 's2', parent_span_id: 's1' };
  return [
    native,
    { id: `event_${at}`, type, ts: '2026-03-01T08:00:00.000Z', session_id: 'run', sequence: at + 1, context, data },
  ];
});

const tool = { tool_call_id: 'c1', function_name: 'search', args: { q: 'x' } };
const token = { delta: true, delta_type: 'text', content_type: ['text', 'reasoning'], block_index: 0 };
const media = (kind: string) => ({
  delta: true,
  delta_type: 'binary',
  content_type: [kind],
  content_blocks: [{ type: kind, data: 'AA==' }],
  block_index: 1,
  chunk_index: 2,
  byte_offset: 64,
});
const agentflow = (
  [
    ['run.started', 'graph_execution start', { content_type: ['state'], data: { state: {} } }],
    ['progress', 'graph_execution progress', { content: 'Routing', content_type: ['update'] }],
    ['state.updated', 'graph_execution update', {}],
    ['state.updated', 'graph_execution result', {}],
    ['input.requested', 'graph_execution interrupted', { data: { interrupted: 'before' } }],
    ['step.started', 'node_execution start', {}],
    ['progress', 'node_execution progress', {}],
    ['state.updated', 'node_execution update', {}],
    ['step.output', 'node_execution result', { content_type: ['data'], data: { output: 1 } }],
    ['step.failed', 'node_execution error', { is_error: true, content_type: ['error'], data: { error: 'bad' } }],
    ['input.requested', 'node_execution interrupted', {}],
    ['tool.started', 'tool_execution start', { content_type: ['tool_call'], data: tool }],
    ['progress', 'tool_execution progress', { data: tool }],
    ['tool.output.delta', 'tool_execution update', { delta: true, content: 'line', data: tool }],
    [
      'tool.completed',
      'tool_execution result',
      { content_type: ['tool_result'], data: { ...tool, message: { a: 1 } } },
    ],
    ['tool.completed', 'tool_execution end', { data: { ...tool, message: 'ok' } }],
    ['tool.failed', 'tool_execution error', { is_error: true, content: 'boom', data: tool }],
    ['message.started', 'streaming start', {}],
    ['reasoning.delta', 'streaming update', { ...token, content: 'Hm', content_type: ['reasoning'] }],
    ['text.delta', 'streaming update', { ...token, content: 'Hel', content_blocks: text('Hel'), chunk_index: 0 }],
    ['text.delta', 'streaming progress', { ...token, content: 'lo', chunk_index: 1 }],
    ['content.delta', 'streaming update', { delta: true, delta_type: 'json', content: '{"a":' }],
    ...['image', 'audio', 'video', 'document'].map((kind) => ['content.delta', 'streaming update', media(kind)]),
    ['error.reported', 'streaming error', { is_error: true, content: 'hiccup' }],
    ['message.completed', 'streaming result', { content: ANSWER, content_type: ['message'] }],
    ['message.completed', 'streaming end', {}],
    ['step.completed', 'node_execution end', {}],
    ['node_execution.paused', 'node_execution paused', { content: 'later' }],
    ['run.completed', 'graph_execution end', {}],
  ] as [string, string, object][]
).map(([native, name, fields], at): Sample => {
  const [event, event_type] = name.split(' ');
  const blank = {
    content: '',
    content_blocks: null,
    delta: false,
    delta_type: null,
    block_index: null,
    chunk_index: null,
    byte_offset: null,
    data: {},
    content_type: null,
    is_error: false,
  };
  const where = {
    sequence_id: at + 1,
    node_name: 'main',
    run_id: 'run',
    thread_id: 42,
    timestamp: 1772352000.1234567,
    metadata: { user_id: null, is_stream: true },
  };
  return [native, { event, event_type, ...blank, ...where, ...fields }];
});

const SUBTYPES =
  'search_web command_execution file_operation file_edited file_read file_searched bash_executed web_fetched mcp_tool ' +
  'local_assistant task_launched todo_updated video_generated image_generated slide_created macos_automation';
const agenticstar = (
  [
    ['step.started', 'phase_start', { metadata: { phase: 'intent' } }],
    ['progress', 'progress_update', { metadata: { progress: 0.5 } }],
    ['progress', 'progress_message', { metadata: null }],
    ['reasoning.completed', 'thought_message', { sub_event_type: 'search_web' }],
    ['tool.started', 'tool_start', { metadata: { tool_name: 'search', input: { q: 'x' } } }],
    ...SUBTYPES.split(' ').map((sub_event_type) => ['tool.started', 'tool_start', { sub_event_type }]),
    ['tool.completed', 'tool_result', { metadata: { tool_name: 'search', result_count: 2, message: 'inner' } }],
    ['file.created', 'file_created', { metadata: { filename: 'a.pdf', download_url: '/a.pdf' } }],
    ['input.requested', 'hitl_required_browser_vnc', { metadata: { vnc_url: '/vnc' } }],
    ['input.requested', 'hitl_required_browser_cli', {}],
    ['input.provided', 'hitl_completed', {}],
    ['input.requested', 'permission_request', {}],
    ['input.provided', 'permission_response', { metadata: { approved: true } }],
    ['input.requested', 'user_interaction_required', {}],
    ['error.reported', 'unexpected_error', { metadata: { error_type: 'KeyError' } }],
    ['message.completed', 'final_result', { message: ANSWER }],
    ['run.completed', 'completion_success', {}],
  ] as [string, string, object][]
).map(([native, event_type, fields]): Sample => [
  native,
  { event_type, execution_id: 'run', message: `About ${event_type}`, timestamp: 1772352000.25, ...fields },
]);

const powabase: Sample[] = [
  ['run.started', { event: 'start', run_id: 'run', session_id: 's1' }],
  ['step.started', { event: 'step_started', step: 1 }],
  ['reasoning.delta', { event: 'reasoning_delta', delta: 'Hm' }],
  ['reasoning.completed', { event: 'reasoning', text: 'Hm' }],
  ['reasoning.completed', { event: 'reasoning', content: 'So' }],
  ['reasoning.summary', { event: 'reasoning_summary', summary: 'Greeting' }],
  ['input.requested', { event: 'approval_requested', tool_name: 'search', tool_input: { q: 'x' } }],
  ['tool.started', { event: 'tool_call', tool_name: 'search', arguments: { q: 'x' } }],
  ['tool.completed', { event: 'tool_result', tool_name: 'search', result: null }],
  ['tool.completed', { event: 'tool_result', tool_name: 'search', result_preview: 'fou' }],
  ['context.created', { event: 'context_handler_created', context_handler_id: 'h1' }],
  ['step.completed', { event: 'step_completed', step: 1 }],
  ['step.started', { event: 'orchestration_started' }],
  ['step.started', { event: 'sequential_step', step: 2, agent: 'writer' }],
  ['delegation.started', { event: 'delegation_start', entity_name: 'writer' }],
  ['delegation.started', { event: 'delegation_started', agent: 'writer', task: 'greet' }],
  ['delegation.started', { event: 'start', run_id: 'inner' }],
  ['text.delta', { event: 'entity_chunk', entity_name: 'writer', delta: 'Hel' }],
  ['delegation.completed', { event: 'complete', run_id: 'inner', content: 'Hel' }],
  ['delegation.completed', { event: 'delegation_completed', agent: 'writer' }],
  ['step.completed', { event: 'orchestration_completed' }],
  ['error.reported', { event: 'error', error: 'retrying' }],
  ['citation', { event: 'citation', page: 4 }],
  ['text.delta', { event: 'content_delta', delta: 'lo' }],
  ['message.completed', { event: 'chunk', content: ANSWER }],
  ['run.completed', { event: 'complete', run_id: 'run', content: ANSWER, usage: { total_tokens: 9 } }],
];

const workflow: Sample[] = [
  ['run.started', { event: 'workflow_start', execution_id: 'run' }],
  ['step.started', { event: 'block_started', block_id: 'a', block_type: 'agent' }],
  ['step.started', { type: 'block_start', block_id: 'b' }],
  ['reasoning.delta', { event: 'reasoning_delta', block_id: 'a', delta: 'Hm' }],
  ['text.delta', { event: 'block_chunk', block_id: 'a', delta: 'H' }],
  ['text.delta', { type: 'block_chunk', block_id: 'a', chunk: 'el' }],
  ['text.delta', { event: 'content_delta', block_id: 'b', delta: 'lo' }],
  ['error.reported', { event: 'error', block_id: 'b', message: 'slow' }],
  ['delegation.completed', { event: 'complete', block_id: 'b', content: 'lo' }],
  ['step.output', { event: 'block_output', block_id: 'a', output: { n: 1 } }],
  ['step.completed', { event: 'block_completed', block_id: 'a' }],
  ['step.completed', { type: 'block_complete', block_id: 'b' }],
  ['step.failed', { event: 'block_error', block_id: 'c', error: 'no route' }],
  ['run.completed', { event: 'workflow_complete', execution_id: 'run', result: { n: 1 } }],
];

export const FOREIGN_RUNS = (
  [
    ['dockrion', dockrion],
    ['everruns', everruns],
    ['agentflow', agentflow],
    ['agenticstar', agenticstar],
    ['powabase', powabase],
    ['powabase', workflow],
  ] as const
).map(([format, samples]) => ({
  format,
  types: samples.map(([native]) => native),
  records: samples.map(([, record]) => record),
}));
