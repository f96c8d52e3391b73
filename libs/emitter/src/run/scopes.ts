// This module wraps a step, tool call, turn or delegation in the events that open and close it.
import { RunfeedError, type Draft, type EventContext, type JsonObject } from '#libs/events';
import { activeScope, randomId } from './context.js';
import { completion, describeError } from './endings.js';
import type { Producer } from './producer.js';

interface Scope {
  kind: 'step' | 'tool' | 'turn' | 'delegation';
  /** In every event of the scope itself. */
  identity: JsonObject;
  /** Only in the first. */
  input: JsonObject;
  /** In everything emitted inside it. */
  context?: EventContext;
  /** Whether a failure withdraws what the work has put out. */
  retracts?: boolean;
}

/** Emits `started`, does the work in a span of its own, then emits `completed` or `failed`. */
export function runScope<Run, Result>(
  producer: Producer,
  { kind, identity, input, context: own, retracts }: Scope,
  work: (run: Run) => Result | Promise<Result>,
): Promise<Result> {
  const outer = producer.context;
  const trace_id = producer.traceId;
  const context = { ...outer, ...own, trace_id, span_id: randomId(8), parent_span_id: outer?.span_id };
  return activeScope.run({ run: producer.run, context }, async () => {
    if (typeof work !== 'function') throw new RunfeedError('invalid_request', `A ${kind} needs a function to run.`);
    producer.queue.throwIfRefused();
    producer.emit({ type: `${kind}.started`, data: { ...identity, ...input } });
    const began = performance.now();
    const closing = (phase: string, data: JsonObject): Draft =>
      producer.draft({
        type: `${kind}.${phase}`,
        data: { ...identity, ...data, duration_ms: Math.round(performance.now() - began) },
      });
    try {
      const result = await work(producer.run as Run);
      const field = kind === 'tool' ? 'result' : 'output';
      if (producer.canEmit)
        producer.push(
          completion((data) => closing('completed', data), field, result, producer.onOmitted),
          true,
        );
      return result;
    } catch (thrown) {
      const error = describeError(thrown);
      if (retracts && producer.canEmit) {
        const data = { ...identity, reason: error.message, outermost: true };
        producer.push(producer.draft({ type: 'step.retracted', data }), true);
      }
      const cancelled = kind === 'turn' && error.name === 'AbortError';
      if (producer.canEmit)
        producer.push(cancelled ? closing('cancelled', { reason: error.message }) : closing('failed', { error }), true);
      throw thrown;
    }
  });
}
