/** Counts a run's tokens, from whichever events report them and however they spell them. */
import type { RunView, Usage } from './run-view.js';
import { amountOf, fieldsOf, type Data } from './values.js';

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
    for (const field of Object.keys(counts) as (keyof Usage)[]) counts[field] += view.usage[field];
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
  for (const field of Object.keys(growth) as (keyof Usage)[]) growth[field] -= before[field];
  return growth.input_tokens > 0 && Object.values(growth).every((tokens) => tokens >= 0) ? growth : undefined;
}

function countsOf(usage: unknown): Usage {
  const fields = Object.entries(fieldsOf(usage));
  // OpenAI, LangChain and the AI SDK nest the cached and reasoning tokens, as in `prompt_tokens_details`.
  const details = fields.flatMap(([name, value]) => (/details$/i.test(name) ? Object.entries(fieldsOf(value)) : []));
  const count = (spelling: RegExp): number =>
    amountOf([...fields, ...details].find(([name, value]) => value && spelling.test(name))?.[1]);
  // Anthropic's own `input_tokens` leaves these out.
  const countedApart = count(/^cache_read_input_tokens$/) + count(/^cache_creation_input_tokens$/);
  return {
    input_tokens: count(/^(input|prompt)_?tokens$/i) + countedApart,
    output_tokens: count(/^(output|completion)_?tokens$/i),
    cached_input_tokens: count(/^cache(d|_?read)(_?input)?(_?tokens)?$/i),
    reasoning_tokens: count(/^reasoning(_output)?(_?tokens)?$/i),
  };
}
