import type { ContentBlock, Envelope, ErrorInfo, RunStatus } from '#libs/events';
import type { MessageView, RunView, SpanView } from './run-view.js';

type Data = Record<string, unknown>;
type List = 'messages' | 'tools' | 'steps' | 'files' | 'questions';

const ENDINGS = ['completed', 'failed', 'cancelled'];
const MESSAGE_IDS = ['turn_id', 'message_id', 'block_id', 'node', 'agent'];
const SPAN =
  /^(tool|step|turn|delegation)\.(started|completed|failed|cancelled|sealed|output|output\.delta|input\.completed)$/;
const MESSAGE = /^(text\.delta|reasoning\.(delta|completed)|message\.(started|completed|received))$/;

/** Takes events into a view. One it has already is ignored, as is an unknown type. Give many at once where you can. */
export function reduce(before: RunView, given: Envelope | readonly Envelope[]): RunView {
  const view = { ...before };
  /** Each list is copied at most once a call. */
  const edit = <Name extends List>(name: Name): RunView[Name] =>
    view[name] === before[name] ? (view[name] = [...before[name]] as RunView[Name]) : view[name];

  for (const event of [given].flat()) {
    if (event.sequence <= view.sequence) continue;
    const { type, timestamp } = event;
    const data = Object(event.data) as Data;
    const [, kind, phase] = SPAN.exec(type) ?? [];
    view.sequence = event.sequence;
    view.started_at ??= timestamp;
    if (view.status === 'waiting') view.status = 'running';

    if (MESSAGE.test(type)) takeMessage(edit('messages'), event, data);
    else if (kind) takeSpan(edit(kind === 'tool' ? 'tools' : 'steps'), kind as SpanView['kind'], phase!, event, data);
    else if (type === 'progress') view.progress = data;
    else if (type === 'file.created') edit('files').push(data);
    else if (/^input\.(requested|provided|expired)$/.test(type) && data.request_id) {
      view.questions = view.questions.filter(({ request_id }) => request_id !== data.request_id);
      if (type === 'input.requested') view.questions.push(data as RunView['questions'][0]);
    } else if (type.startsWith('run.') && ENDINGS.includes(type.slice(4)))
      end(view, type.slice(4) as RunStatus, timestamp, data);

    if (kind === 'turn' && phase !== 'started') view.messages = closed(view.messages);
  }
  if (view.messages !== before.messages) {
    const joined = (field: 'text' | 'reasoning'): string =>
      view.messages.reduce((all, message) => (message.role === 'user' ? all : all + message[field]), '');
    [view.text, view.reasoning] = [joined('text'), joined('reasoning')];
  }
  return view.sequence === before.sequence ? before : view;
}

function takeMessage(messages: MessageView[], { type, sequence, context }: Envelope, data: Data): void {
  const role = type === 'message.received' ? 'user' : String(data.role ?? 'assistant');
  const isDelta = type.endsWith('.delta');
  const completes = !isDelta && type !== 'message.started';
  const field = type.startsWith('reasoning') ? 'reasoning' : 'text';
  // What completes a message often names fewer ids than its deltas did, or more.
  const agrees = ({ context: other }: MessageView): boolean =>
    MESSAGE_IDS.every(
      (id) => other[id] == context?.[id] || (completes && (other[id] == null || context?.[id] == null)),
    );
  const belongs = (message: MessageView): boolean =>
    !message.done && (message.role === 'user') === (role === 'user') && agrees(message);
  const streamed =
    completes &&
    messages.some((other) => (field === 'text' ? belongs(other) && other.text : other.thinking && agrees(other)));
  if (completes && field === 'reasoning' && streamed) {
    return messages.forEach(
      (other, at) => other.thinking && agrees(other) && (messages[at] = { ...other, thinking: false }),
    );
  }

  let index = lastIndex(messages, belongs);
  if (index < 0) {
    const blank = { text: '', reasoning: '', thinking: false, done: false };
    index =
      messages.push({ id: `#${sequence}`, role, agent: context?.agent, context: context ?? {}, sequence, ...blank }) -
      1;
  }
  const message = (messages[index] = { ...messages[index]! });
  // A whole text repeats its deltas, if it had any.
  if ((isDelta || (completes && !streamed)) && typeof data.text === 'string') message[field] += data.text;
  if (field === 'reasoning') message.thinking = isDelta;
  if (Array.isArray(data.content)) message.content = data.content as ContentBlock[];
  if (completes && field === 'text')
    messages.forEach((other, at) => belongs(other) && (messages[at] = { ...other, done: true }));
}

function takeSpan(spans: SpanView[], kind: SpanView['kind'], phase: string, event: Envelope, data: Data): void {
  const { sequence, timestamp, context } = event;
  const name = String(data.name ?? data.agent ?? kind);
  const given = data.tool_call_id ?? (kind === 'turn' ? context?.turn_id : context?.span_id);
  const open = (span: SpanView): boolean => span.kind === kind && span.status === 'running';
  let index = phase === 'started' ? -1 : lastIndex(spans, (span) => open(span) && span.id === given);
  // Some formats give no ids, or different ones to the start and the end.
  if (phase !== 'started' && index < 0) {
    index = lastIndex(
      spans,
      (span) => open(span) && (name === kind || span.name === name) && !(data.tool_call_id && span.id[0] !== '#'),
    );
  }
  // Arguments that are complete before their call starts come again with it.
  if (index < 0 && phase === 'input.completed') return;
  if (index < 0) {
    const { span_id, parent_span_id } = context ?? {};
    const input = data.arguments ?? data.input ?? data.task;
    const id = String(given ?? `#${sequence}`);
    index =
      spans.push({
        id,
        kind,
        name,
        status: 'running',
        sequence,
        started_at: timestamp,
        input,
        span_id,
        parent_span_id,
      }) - 1;
  }
  const span = (spans[index] = { ...spans[index]! });
  if (phase === 'output.delta') span.partial_output = (span.partial_output ?? '') + String(data.text ?? '');
  span.input = data.arguments ?? span.input;
  span.output = data.result ?? data.output ?? span.output;
  if (phase !== 'sealed' && !ENDINGS.includes(phase)) return;
  span.status = phase === 'sealed' ? 'completed' : (phase as RunStatus);
  span.ended_at = timestamp;
  span.duration_ms = Number(data.duration_ms ?? Date.parse(timestamp) - Date.parse(span.started_at));
  span.error = errorOf(data);
}

/** Whatever is still open ends with the run. */
function end(view: RunView, status: RunStatus, ended_at: string, data: Data): void {
  const stop = (spans: SpanView[]): SpanView[] =>
    spans.map((span) => (span.status === 'running' ? { ...span, status, ended_at } : span));
  Object.assign(view, {
    status,
    ended_at,
    output: data.output,
    error: errorOf(data),
    reason: data.reason,
    questions: [],
  });
  [view.messages, view.tools, view.steps] = [closed(view.messages), stop(view.tools), stop(view.steps)];
}

function closed(messages: MessageView[]): MessageView[] {
  return messages.map((message) => (message.done ? message : { ...message, done: true }));
}

function errorOf({ error }: Data): ErrorInfo | undefined {
  return error == null ? undefined : typeof error === 'object' ? (error as ErrorInfo) : { message: String(error) };
}

function lastIndex<Item>(items: Item[], matches: (item: Item) => boolean): number {
  let index = items.length;
  while (index-- > 0 && !matches(items[index]!));
  return index;
}
