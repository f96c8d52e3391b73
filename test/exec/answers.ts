// One answer of a model in each vendor's format, as the records of a stream and as one body.

export interface Answer {
  id: string;
  model: string;
  pieces: string[];
  tool?: { id: string; name: string; input: object };
}

const [INPUT, OUTPUT] = [12, 7];

function anthropic({ id, model, pieces, tool }: Answer) {
  const usage = { input_tokens: INPUT, output_tokens: OUTPUT };
  const message = { id, type: 'message', role: 'assistant', model, content: [], stop_reason: null, usage };
  const stop_reason = tool ? 'tool_use' : 'end_turn';
  const block = (index: number, content_block: object, deltas: object[]) => [
    { type: 'content_block_start', index, content_block },
    ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
    { type: 'content_block_stop', index },
  ];
  const texts = pieces.map((text) => ({ type: 'text_delta', text }));
  const uses = tool ? [{ type: 'tool_use', ...tool }] : [];
  return {
    whole: { ...message, stop_reason, content: [{ type: 'text', text: pieces.join('') }, ...uses] },
    records: [
      { type: 'message_start', message: { ...message, usage: { ...usage, output_tokens: 1 } } },
      ...block(0, { type: 'text', text: '' }, texts),
      ...uses.flatMap((use) =>
        block(1, { ...use, input: {} }, [{ type: 'input_json_delta', partial_json: JSON.stringify(use.input) }]),
      ),
      { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: OUTPUT } },
      { type: 'message_stop' },
    ],
  };
}

function openaiChat({ id, model, pieces, tool }: Answer) {
  const usage = { prompt_tokens: INPUT, completion_tokens: OUTPUT, total_tokens: INPUT + OUTPUT };
  const head = { id, object: 'chat.completion.chunk', created: 1, model };
  const chunk = (delta: object, finish_reason = null) => ({ ...head, choices: [{ index: 0, delta, finish_reason }] });
  const finish_reason = tool ? 'tool_calls' : 'stop';
  const call = tool && {
    id: tool.id,
    type: 'function',
    function: { name: tool.name, arguments: JSON.stringify(tool.input) },
  };
  const message = { role: 'assistant', content: pieces.join(''), tool_calls: call && [call] };
  return {
    whole: { ...head, object: 'chat.completion', choices: [{ index: 0, message, finish_reason }], usage },
    records: [
      chunk({ role: 'assistant', content: '' }),
      ...pieces.map((content) => chunk({ content })),
      ...(call ? [chunk({ tool_calls: [{ index: 0, ...call }] })] : []),
      chunk({}, finish_reason),
      { ...head, choices: [], usage },
    ],
  };
}

function openaiResponses({ id, model, pieces, tool }: Answer) {
  const usage = { input_tokens: INPUT, output_tokens: OUTPUT, total_tokens: INPUT + OUTPUT };
  const part = { type: 'output_text', text: pieces.join(''), annotations: [] };
  const message = { id: `msg_${id}`, type: 'message', role: 'assistant', status: 'completed', content: [part] };
  const calls = (tool ? [tool] : []).map(({ id, name, input }) => ({
    id: `fc_${id}`,
    type: 'function_call',
    status: 'completed',
    call_id: id,
    name,
    arguments: JSON.stringify(input),
  }));
  const head = { id, object: 'response', created_at: 1, model };
  const whole = { ...head, status: 'completed', output: [message, ...calls], usage };
  const place = { item_id: message.id, output_index: 0, content_index: 0 };
  const records = [
    { type: 'response.created', response: { ...head, status: 'in_progress', output: [] } },
    { type: 'response.output_item.added', output_index: 0, item: { ...message, status: 'in_progress', content: [] } },
    { type: 'response.content_part.added', ...place, part: { ...part, text: '' } },
    ...pieces.map((delta) => ({ type: 'response.output_text.delta', ...place, delta })),
    { type: 'response.output_text.done', ...place, text: part.text },
    { type: 'response.content_part.done', ...place, part },
    { type: 'response.output_item.done', output_index: 0, item: message },
    ...calls.flatMap((item) => [
      { type: 'response.output_item.added', output_index: 1, item: { ...item, status: 'in_progress', arguments: '' } },
      { type: 'response.function_call_arguments.delta', item_id: item.id, output_index: 1, delta: item.arguments },
      { type: 'response.output_item.done', output_index: 1, item },
    ]),
    { type: 'response.completed', response: whole },
  ];
  return { whole, records: records.map((record, sequence_number) => ({ ...record, sequence_number })) };
}

function gemini({ id, model, pieces, tool }: Answer) {
  const usageMetadata = { promptTokenCount: INPUT, candidatesTokenCount: OUTPUT, totalTokenCount: INPUT + OUTPUT };
  const record = (parts: object[], finishReason?: string) => ({
    candidates: [{ content: { role: 'model', parts }, index: 0, finishReason }],
    usageMetadata: finishReason ? usageMetadata : { promptTokenCount: INPUT },
    modelVersion: model,
    responseId: id,
  });
  const calls = tool ? [{ functionCall: { name: tool.name, args: tool.input } }] : [];
  const parts = [...pieces.map((text) => ({ text })), ...calls];
  return {
    whole: record([{ text: pieces.join('') }, ...calls], 'STOP'),
    records: parts.map((part) => record([part], part === parts.at(-1) ? 'STOP' : undefined)),
  };
}

function ollama({ model, pieces, tool }: Answer) {
  const record = (content: string, tool_calls?: object[]) => ({
    model,
    created_at: '2026-01-01T00:00:00Z',
    message: { role: 'assistant', content, tool_calls },
    done: false,
  });
  const end = { done: true, done_reason: 'stop', prompt_eval_count: INPUT, eval_count: OUTPUT };
  const calls = tool && [{ function: { name: tool.name, arguments: tool.input } }];
  return {
    whole: { ...record(pieces.join(''), calls), ...end },
    records: [...pieces.map((text) => record(text)), ...(calls ? [record('', calls)] : []), { ...record(''), ...end }],
  };
}

export const ANSWER_IN = { anthropic, 'openai-chat': openaiChat, 'openai-responses': openaiResponses, gemini, ollama };
