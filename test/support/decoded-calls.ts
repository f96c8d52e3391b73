/* eslint-disable @typescript-eslint/no-explicit-any -- tests read events loosely */
// Decodes the records of a model's stream as one body, and sorts the events for unit specs.
import { Decoder } from '#libs/formats';

export function decodeCalls(format: string | undefined, records: unknown[], endsRun = true) {
  const decoder = new Decoder(format, { seed: () => 's', endsRun });
  const events: any[] = [...records.flatMap((record) => decoder.push(record)), ...decoder.end()];
  const dataOf = (type: string) => events.filter((event) => event.type === type).map((event) => event.data);
  const joined = (type: string) => dataOf(type).reduce((text, data) => text + data.text, '');
  return {
    events,
    dataOf,
    text: joined('text.delta'),
    reasoning: joined('reasoning.delta'),
    calls: dataOf('tool.started').map((data) => [data.name, data.arguments]),
    /** For each call: input, output, cached and reasoning tokens. */
    counts: dataOf('llm.generation').map(
      ({ usage }) =>
        usage && [usage.input_tokens, usage.output_tokens, usage.cached_input_tokens, usage.reasoning_tokens],
    ),
    finishReason: dataOf('run.completed')[0]?.finish_reason,
    error: dataOf('run.failed')[0]?.error,
  };
}
