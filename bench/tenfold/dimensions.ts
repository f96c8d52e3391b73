// This module lists the ways in which a job can be large, each with its usual size.
import { delta, range } from '../../test/support/api.js';

/** What one measurement publishes, and who takes it. What is absent is as small as it can be. */
export interface Load {
  events: object[];
  labels?: number;
  readers?: number;
  endpoints?: number;
}

interface Dimension {
  usual: number;
  load(size: number): Load;
  /** The only kind of step that it bears on. */
  only?: 'read' | 'relay';
}

const toolCalls = (count: number, result = 'found'): object[] =>
  range(1, count).flatMap((n) => [
    { type: 'tool.started', data: { tool_call_id: `call_${n}`, name: 'search', arguments: { n } } },
    { type: 'tool.completed', data: { tool_call_id: `call_${n}`, name: 'search', result } },
  ]);

const parts = (count: number): object[] =>
  range(1, count).map((n) => ({
    type: n % 2 ? 'message.completed' : 'reasoning.delta',
    data: { text: `Part ${n}. ` },
    context: { message_id: `message_${n}` },
  }));

export const DIMENSIONS: Record<string, Dimension> = {
  events: { usual: 2_000, load: (size) => ({ events: range(1, size).map(() => delta('word ')) }) },
  'tool calls': { usual: 300, load: (size) => ({ events: toolCalls(size) }) },
  parts: { usual: 300, load: (size) => ({ events: parts(size) }) },
  'bytes of a run': { usual: 2e6, load: (size) => ({ events: toolCalls(size / 1e5, 'x'.repeat(1e5)) }) },
  'bytes of an event': { usual: 8e5, load: (size) => ({ events: toolCalls(1, 'x'.repeat(size)) }) },
  readers: { usual: 4, only: 'read', load: (readers) => ({ events: toolCalls(50, 'x'.repeat(5e3)), readers }) },
  labels: { usual: 3, load: (labels) => ({ events: toolCalls(20), labels }) },
  endpoints: { usual: 10, only: 'relay', load: (endpoints) => ({ events: toolCalls(20), endpoints }) },
};
