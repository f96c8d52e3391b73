/** Computes the metrics that statistics keep of a run, by passing its events through the fold. */
import { workingTime } from './attempts.js';
import { RunFold } from './run-fold.js';
import { emptyRun, type FoldedEvent, type RunView, type SpanView, type Usage } from './run-view.js';
import { countsOf, TOKEN_FIELDS } from './usage.js';
import { fieldsOf, type Data } from './values.js';

export interface ModelMetrics extends Usage {
  /** Null if the run does not say which model used these tokens. */
  model: string | null;
}

/** What one event reported of a model's tokens. */
export interface ModelCall {
  model: string;
  usage: Usage;
  timestamp: string;
  /** The run does not report its calls one by one, so these are the tokens of any number of them. */
  isTotal: boolean;
}

export interface ToolMetrics {
  name: string;
  calls: number;
  failures: number;
}

/** The times leave out the pauses between attempts. */
export interface RunMetrics {
  duration_ms: number | null;
  time_to_first_token_ms: number | null;
  /** Their tokens add up to the view's `usage`. */
  models: ModelMetrics[];
  tools: ToolMetrics[];
}

export const MAY_REPORT_USAGE = /^(llm\.generation$|turn\.|run\.)/;

const TEXT = /^(text|reasoning|message)\./;
/** A fold keeps at least this many of the latest tool calls and steps, and as many older ones that are open. */
const KEPT_SPANS = 10_000;
/** A run's calls of further tools are counted together. */
const MOST_TOOL_NAMES = 1000;
const OTHER_TOOLS = '(other)';

/** What the metrics read of `metadata` and `messageMetadata` in an event's data. */
export const USAGE_FIELDS = ['model', 'usage', 'totalUsage'];
/** What they read of the data itself, beside those two and whether it has text. */
export const METRIC_FIELDS = [
  ...USAGE_FIELDS,
  'running_total',
  'tool_call_id',
  'name',
  'agent',
  'outermost',
  'checkpoint_sequence',
  'role',
  'restates',
];

/** Takes a run's events in order. It keeps no content, and of older tool calls only their counts. */
export class MetricsFold {
  #fold = new RunFold(JSON.parse);
  #added = 0;
  /** The calls that have left the fold. */
  readonly #olderTools = new Map<string, ToolMetrics>();
  readonly #models: ModelUsage;
  readonly #keyOf: (name: string) => string;
  #timeToFirstToken: number | null | undefined;

  /**
   * `keyOf` gives the name under which a model or a tool is counted. `onCall` hears of each call as it is added, or
   * else of the totals each time that the metrics are read.
   */
  constructor(keyOf: (name: string) => string, onCall?: (call: ModelCall) => void) {
    this.#models = new ModelUsage(onCall);
    this.#keyOf = keyOf;
  }

  get hasToken(): boolean {
    return this.#timeToFirstToken !== undefined;
  }

  /** Whether an event of this type can still change the metrics. */
  needs(type: string): boolean {
    return !this.hasToken || !TEXT.test(type);
  }

  add(event: FoldedEvent): void {
    if (!this.needs(event.type)) return;
    if (++this.#added % KEPT_SPANS === 0) this.#forgetOlder();
    const addedText = this.#fold.add({ ...event, data: withoutContent(fieldsOf(event.data)) });
    if (addedText && !isFromUser(event)) this.#timeToFirstToken ??= workedUntil(this.#fold.view(), event.timestamp);
    if (!MAY_REPORT_USAGE.test(event.type)) return;
    const data = fieldsOf(event.data);
    const modelIn = (fields: Data): string | null => {
      const model = modelOf(fields);
      return model === null ? null : this.#keyOf(model);
    };
    const listed = Array.isArray(data.usage) ? data.usage.map(fieldsOf) : [];
    const shares = listed.map((entry): Share => [modelIn(entry), countsOf(entry)]);
    this.#models.add(modelIn(data), shares, this.#fold.view(), event.timestamp);
  }

  metrics(): RunMetrics {
    const view = this.#fold.view();
    const tools = new Map(this.#olderTools);
    this.#count(view.tools, tools);
    return {
      duration_ms: workedUntil(view, view.ended_at),
      time_to_first_token_ms: this.#timeToFirstToken ?? null,
      models: this.#models.list(),
      tools: [...tools.values()],
    };
  }

  #count(spans: SpanView[], tools: Map<string, ToolMetrics>): void {
    for (const call of spans) {
      const key = this.#keyOf(call.name);
      const name = tools.has(key) || tools.size < MOST_TOOL_NAMES ? key : OTHER_TOOLS;
      const { calls = 0, failures = 0 } = tools.get(name) ?? {};
      tools.set(name, { name, calls: calls + 1, failures: failures + Number(call.status === 'failed') });
    }
  }

  #forgetOlder(): void {
    const view = this.#fold.view();
    const tools = keptOf(view.tools);
    const kept = new Set(tools);
    this.#count(
      view.tools.filter((call) => !kept.has(call)),
      this.#olderTools,
    );
    const { messages, parts, files, file_origins } = emptyRun;
    this.#fold = new RunFold(JSON.parse, {
      ...view,
      tools,
      steps: keptOf(view.steps),
      messages,
      parts,
      files,
      file_origins,
    });
  }
}

function keptOf(spans: SpanView[]): SpanView[] {
  const open = spans.slice(0, -KEPT_SPANS).filter(({ status }) => status === 'running');
  return [...open.slice(-KEPT_SPANS), ...spans.slice(-KEPT_SPANS)];
}

function withoutContent(data: Data): Data {
  const kept = pick(data, METRIC_FIELDS);
  for (const field of ['metadata', 'messageMetadata'])
    if (data[field]) kept[field] = pick(fieldsOf(data[field]), USAGE_FIELDS);
  if (typeof data.text === 'string') kept.text = data.text.trimStart()[0] ?? data.text[0] ?? '';
  return kept;
}

function pick(data: Data, fields: string[]): Data {
  const picked: Data = {};
  for (const field of fields) if (data[field] !== undefined) picked[field] = data[field];
  return picked;
}

type Share = [model: string | null, usage: Usage];

/** Credits each rise of the view's usage to the model of the event that caused it, or to the models that it lists. */
class ModelUsage {
  readonly #named = new Set<string>();
  readonly #tokens = new Map<string | null, Usage>();
  #total = emptyRun.usage;
  #source: RunView['usage_source'];
  #reportedAt = '';

  constructor(private readonly onCall?: (call: ModelCall) => void) {}

  add(model: string | null, shares: Share[], { usage, usage_source }: RunView, timestamp: string): void {
    if (model !== null) this.#named.add(model);
    if (usage === this.#total) return;
    // The fold has dropped what it had counted, for a better source.
    if (usage_source !== this.#source) {
      this.#tokens.clear();
      this.#total = emptyRun.usage;
    }
    const rise = { ...usage };
    for (const field of TOKEN_FIELDS) rise[field] -= this.#total[field];
    for (const [name, share] of shares.length > 0 ? shares : [[model, rise] satisfies Share]) {
      const own = { ...(this.#tokens.get(name) ?? emptyRun.usage) };
      for (const field of TOKEN_FIELDS) own[field] += share[field];
      this.#tokens.set(name, own);
      if (name !== null && usage_source === 'llm')
        this.onCall?.({ model: name, usage: share, timestamp, isTotal: false });
    }
    [this.#total, this.#source, this.#reportedAt] = [usage, usage_source, timestamp];
  }

  list(): ModelMetrics[] {
    const models = this.#sums();
    if (this.#source === undefined || this.#source === 'llm') return models;
    for (const { model, ...usage } of models)
      if (model !== null) this.onCall?.({ model, usage, timestamp: this.#reportedAt, isTotal: true });
    return models;
  }

  #sums(): ModelMetrics[] {
    const tokens = new Map(this.#tokens);
    const unnamed = tokens.get(null);
    // An ending's totals name no model. If the run used only one, they are that one's.
    if (unnamed && this.#source !== 'llm' && tokens.size === 1 && this.#named.size === 1)
      return [{ model: [...this.#named][0]!, ...unnamed }];
    for (const model of this.#named) if (!tokens.has(model)) tokens.set(model, emptyRun.usage);
    return [...tokens].map(([model, usage]) => ({ model, ...usage }));
  }
}

function modelOf(data: Data): string | null {
  const model = data.model ?? fieldsOf(data.metadata).model ?? fieldsOf(data.messageMetadata).model;
  return typeof model === 'string' && model !== '' ? model : null;
}

function isFromUser({ type, data }: FoldedEvent): boolean {
  return type === 'message.received' || fieldsOf(data).role === 'user';
}

function workedUntil(view: RunView, timestamp?: string): number | null {
  return view.started_at && timestamp ? workingTime(view, Date.parse(timestamp)) : null;
}
