/** Computes the metrics that statistics keep of a run, by passing its events through the fold. */
import { RunFold } from './run-fold.js';
import { emptyRun, type FoldedEvent, type RunView, type Usage } from './run-view.js';
import { fieldsOf } from './values.js';

export interface ModelMetrics extends Usage {
  /** Null if the run does not say which model used these tokens. */
  model: string | null;
}

export interface ToolMetrics {
  name: string;
  calls: number;
  failures: number;
}

export interface RunMetrics {
  duration_ms: number | null;
  time_to_first_token_ms: number | null;
  /** Their tokens add up to the view's `usage`. */
  models: ModelMetrics[];
  tools: ToolMetrics[];
}

export const TOKEN_FIELDS = Object.keys(emptyRun.usage) as (keyof Usage)[];

const MAY_REPORT_USAGE = /^(llm\.generation$|turn\.|run\.)/;

/** Takes a run's events in order. Text and reasoning deltas after the first that has text may be left out. */
export class MetricsFold {
  readonly #fold = new RunFold(JSON.parse);
  readonly #models = new ModelUsage();
  readonly #keyOf: (name: string) => string;
  #firstTokenAt: string | undefined;

  /** `keyOf` gives the name under which a model or a tool is counted. */
  constructor(keyOf: (name: string) => string) {
    this.#keyOf = keyOf;
  }

  get hasToken(): boolean {
    return this.#firstTokenAt !== undefined;
  }

  add(event: FoldedEvent): void {
    const addedText = this.#fold.add(event);
    if (addedText && !isFromUser(event)) this.#firstTokenAt ??= event.timestamp;
    if (!MAY_REPORT_USAGE.test(event.type)) return;
    const model = modelOf(event);
    this.#models.add(model === null ? null : this.#keyOf(model), this.#fold.view());
  }

  metrics(): RunMetrics {
    const view = this.#fold.view();
    const tools = new Map<string, ToolMetrics>();
    for (const call of view.tools) {
      const name = this.#keyOf(call.name);
      const { calls = 0, failures = 0 } = tools.get(name) ?? {};
      tools.set(name, { name, calls: calls + 1, failures: failures + Number(call.status === 'failed') });
    }
    return {
      duration_ms: elapsed(view.started_at, view.ended_at),
      time_to_first_token_ms: elapsed(view.started_at, this.#firstTokenAt),
      models: this.#models.list(),
      tools: [...tools.values()],
    };
  }
}

/** Credits each rise of the view's usage to the model of the event that caused it. */
class ModelUsage {
  readonly #named = new Set<string>();
  readonly #tokens = new Map<string | null, Usage>();
  #total = emptyRun.usage;
  #source: RunView['usage_source'];

  add(model: string | null, { usage, usage_source }: RunView): void {
    if (model !== null) this.#named.add(model);
    if (usage === this.#total) return;
    // The fold has dropped what it had counted, for a better source.
    if (usage_source !== this.#source) {
      this.#tokens.clear();
      this.#total = emptyRun.usage;
    }
    const own = { ...(this.#tokens.get(model) ?? emptyRun.usage) };
    for (const field of TOKEN_FIELDS) own[field] += usage[field] - this.#total[field];
    this.#tokens.set(model, own);
    [this.#total, this.#source] = [usage, usage_source];
  }

  list(): ModelMetrics[] {
    const tokens = new Map(this.#tokens);
    const unnamed = tokens.get(null);
    // An ending's totals name no model. If the run used only one, they are that one's.
    if (unnamed && this.#source !== 'llm' && tokens.size === 1 && this.#named.size === 1)
      return [{ model: [...this.#named][0]!, ...unnamed }];
    for (const model of this.#named) if (!tokens.has(model)) tokens.set(model, emptyRun.usage);
    return [...tokens].map(([model, usage]) => ({ model, ...usage }));
  }
}

function modelOf(event: FoldedEvent): string | null {
  const data = fieldsOf(event.data);
  const model = data.model ?? fieldsOf(data.metadata).model ?? fieldsOf(data.messageMetadata).model;
  return typeof model === 'string' && model !== '' ? model : null;
}

function isFromUser({ type, data }: FoldedEvent): boolean {
  return type === 'message.received' || fieldsOf(data).role === 'user';
}

/** Publishers give the timestamps, so a later event may have an earlier one. */
function elapsed(from?: string, to?: string): number | null {
  return from && to ? Math.max(Date.parse(to) - Date.parse(from), 0) : null;
}
