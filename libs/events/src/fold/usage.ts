/** Counts a run's tokens, from whichever events report them and however they spell them. */
import { emptyRun, type RunView, type Usage } from './run-view.js';
import { amountOf, fieldsOf, type Data } from './values.js';

export const TOKEN_FIELDS = Object.keys(emptyRun.usage) as (keyof Usage)[];

/** Each of these repeats the counts of the others, so only one kind is summed: the last here that the run has. */
const SOURCES = ['turn', 'run', 'llm'];

/** Takes in the `data` of an `llm.generation`, or of a turn's or the run's ending. */
export function addUsage(view: RunView, source: NonNullable<RunView['usage_source']>, data: Data): void {
  // Everruns reports it in `metadata`, and the AI SDK's UI stream in `messageMetadata`.
  const { usage, totalUsage } = { ...fieldsOf(data.metadata), ...fieldsOf(data.messageMetadata), ...data };
  const counts = growthOf(view, fieldsOf(data.running_total)) ?? countsOf(totalUsage ?? usage);
  const isOutranked = SOURCES.indexOf(source) < SOURCES.indexOf(view.usage_source ?? 'turn');
  if (isOutranked || !Object.values(counts).some(Boolean)) return;
  if (source === view.usage_source) {
    for (const field of TOKEN_FIELDS) counts[field] += view.usage[field];
  }
  view.usage = counts;
  view.usage_source = source;
}

/** Notes a running total, and gives what it has grown by. Nothing if it is the first, or has begun anew. */
function growthOf(view: RunView, { of, usage }: Data): Usage | undefined {
  if (typeof of !== 'string') return undefined;
  const totals = view.running_totals ?? [];
  const [before, growth] = [totals.find((total) => total.of === of)?.usage, countsOf(usage)];
  view.running_totals = [...totals.filter((total) => total.of !== of), { of, usage: { ...growth } }];
  if (!before) return undefined;
  for (const field of TOKEN_FIELDS) growth[field] -= before[field];
  return growth.input_tokens > 0 && Object.values(growth).every((tokens) => tokens >= 0) ? growth : undefined;
}

/** AG-UI gives a list, with an entry for each model. */
export function countsOf(usage: unknown): Usage {
  const sum = { ...emptyRun.usage };
  for (const counts of [usage].flat().map(countsOfOne)) for (const field of TOKEN_FIELDS) sum[field] += counts[field];
  return sum;
}

function countsOfOne(usage: unknown): Usage {
  const fields = Object.entries(fieldsOf(usage));
  // OpenAI, LangChain and the AI SDK nest the cached and reasoning tokens, as in `prompt_tokens_details`.
  const details = fields.flatMap(([name, value]) => (/details$/i.test(name) ? Object.entries(fieldsOf(value)) : []));
  const count = (spelling: RegExp): number =>
    amountOf([...fields, ...details].find(([name, value]) => spelling.test(name) && amountOf(value))?.[1]);
  // Anthropic's own `input_tokens` leaves these out.
  const countedApart = count(/^cache_read_input_tokens$/) + count(/^cache_creation_input_tokens$/);
  // LangChain puts a service tier in front, as in `flex_cache_read`, and may give cache writes only by their lifetime.
  return {
    input_tokens: count(/^(input|prompt)_?tokens$/i) + countedApart,
    output_tokens: count(/^(output|completion)_?tokens$/i),
    cached_input_tokens: count(/^cache(d|_?read)(_?input)?(_?tokens)?$|_cache_read$/i),
    cache_write_tokens:
      count(/^cache_?(write|creation)(_?input)?(_?tokens)?$|_cache_creation$/i) ||
      count(/^ephemeral_5m_input_tokens$/) + count(/^ephemeral_1h_input_tokens$/),
    reasoning_tokens: count(/^reasoning(_output)?(_?tokens)?$|_reasoning$/i),
  };
}
