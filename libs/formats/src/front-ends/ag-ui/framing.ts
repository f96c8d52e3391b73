// This module puts a run's events in the order that AG-UI's client insists on.
import { stringifyJson, type JsonObject } from '#libs/events';
import type { Outgoing } from '../../core/format.js';
import { Framing, noteName } from '../../core/framing.js';
import { implied } from '../../core/texts.js';
import { asId, asText, errorText, given, objectOf } from '../../core/values.js';

/** What else must be closed before RUN_FINISHED: the native types that open and close it, and the fields that name it. */
const SCOPES = [
  { opens: 'step.started', closes: ['step.completed', 'step.failed'], names: ['name', 'subagentRunId'] },
  { opens: 'REASONING_START', closes: ['REASONING_END'], names: ['messageId'] },
  { opens: 'delegation.started', closes: ['delegation.completed', 'delegation.failed'], names: ['subagentRunId'] },
];

export class AgUiFraming extends Framing {
  /** Steps of one name may overlap, which the client refuses, so they are counted and written as one. */
  private readonly scopes = new Map<string, { closer: string; data: JsonObject; depth: number }>();
  /** The older `THINKING_*` events have no ids. These are the ones that are open, outermost first. */
  private readonly thinking = new Set<string>();
  /** The open messages of roles other than the assistant's. */
  private readonly otherRoles = new Set<unknown>();

  protected override isSelfContained({ type }: JsonObject): boolean {
    return asText(type).endsWith('_CHUNK') || asText(type).startsWith('THINKING_');
  }

  override take(event: Outgoing): Outgoing[] {
    const { type, source, data, context } = event;
    // The record that implied it says the same to this format's client.
    if (source?.implied === true) return [];
    if (source?.type.startsWith('THINKING_')) return super.take(event).flatMap((framed) => this.think(framed));
    if (source?.type === 'TEXT_MESSAGE_START' && data.role !== 'assistant') this.otherRoles.add(context?.message_id);
    if (source?.type === 'TEXT_MESSAGE_END') this.otherRoles.delete(context?.message_id);
    // A filter hid its start, and a start made up here would give it to the assistant.
    if (source?.type === 'TEXT_MESSAGE_CONTENT' && type !== 'text.delta' && !this.otherRoles.has(context?.message_id))
      return [];
    if (source && type === 'message.received') {
      const wasOpen = this.texts.take({ ...event, type: 'message.completed', data: {} })!.length > 0;
      return wasOpen ? [event] : [];
    }
    return super.take(event).map((framed) => (framed.source ? framed : asToolResult(framed)));
  }

  protected other(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    const scope = SCOPES.find(({ opens, closes }) => opens === type || closes.includes(type));
    if (scope && (source || type.startsWith('step.'))) return this.bracket(event, scope);
    if (source) return [event];
    if (type === 'state.updated' && data.state != null) return [implied(event, type, { state: data.state })];
    if (type === 'step.retracted') return this.retract(event);
    const name = noteName(type);
    return name ? [implied(event, 'CUSTOM', { name, value: data })] : [];
  }

  protected end(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    if (source && type === 'run.failed') return [event];
    const closed = this.closeAll(event);
    if (source) return [...closed, event];
    if (type === 'run.completed') return [...closed, implied(event, type, { output: data.output })];
    if (type === 'run.cancelled') return [...closed, implied(event, type, { outcome: { type: 'cancelled' } })];
    const error = { message: errorText(data.error) || 'The run failed.', code: asId(objectOf(data.error).code) };
    return [...closed, implied(event, type, { error })];
  }

  protected resume(event: Outgoing): Outgoing[] {
    return this.closeAll(event);
  }

  protected closeAll(event: Outgoing): Outgoing[] {
    const scopes = [...this.scopes.values()].reverse().map((scope) => implied(event, scope.closer, scope.data));
    const thinking = [...this.thinking].reverse().map((name) => implied(event, `${name}_END`, {}));
    this.scopes.clear();
    this.thinking.clear();
    return [...thinking, ...this.texts.close(event), ...this.tools.completeInputs(event), ...scopes];
  }

  /** AG-UI cannot take text back. The step's texts end, so that a retry is a new message, and the page is told. */
  private retract(event: Outgoing): Outgoing[] {
    const ends = ['message.completed', 'reasoning.completed'].flatMap((type) =>
      this.texts.take(implied(event, type, {}))!,
    );
    return [...ends, implied(event, 'CUSTOM', { name: event.type, value: event.data })];
  }

  private think(event: Outgoing): Outgoing[] {
    const [, name, edge] = /^(THINKING\w*)_(START|CONTENT|END)$/.exec(event.source?.type ?? '') ?? [];
    if (!name) return [event];
    if (edge === 'END') return this.thinking.delete(name) ? [event] : [];
    const lacksStart = edge === 'CONTENT' && !this.thinking.has(name);
    this.thinking.add(name);
    return lacksStart ? [implied(event, `${name}_START`, {}), event] : [event];
  }

  private bracket(event: Outgoing, { opens, closes, names }: (typeof SCOPES)[number]): Outgoing[] {
    const data = event.source
      ? given(Object.fromEntries(names.map((name) => [name, event.data[name]])))
      : { name: asId(event.data.name ?? event.context?.node) ?? 'step' };
    const key = opens + stringifyJson(data);
    const scope = this.scopes.get(key) ?? { closer: closes[0]!, data, depth: 0 };
    const written = event.source ? event : implied(event, event.type === opens ? opens : scope.closer, data);
    if (event.type === opens) {
      this.scopes.set(key, scope);
      return scope.depth++ === 0 ? [written] : [];
    }
    if (scope.depth === 0) return opens === 'step.started' ? [implied(event, opens, data), written] : [];
    if (--scope.depth > 0) return [];
    this.scopes.delete(key);
    return [written];
  }
}

/** A tool's outcome is a message of its own, and is text. */
function asToolResult(event: Outgoing): Outgoing {
  if (event.type !== 'tool.completed' && event.type !== 'tool.failed') return event;
  const { tool_call_id, result, error } = event.data;
  return implied(event, 'tool.completed', {
    tool_call_id,
    messageId: `${event.run_id}-${asText(tool_call_id)}-result`,
    role: 'tool',
    result: asText(event.type === 'tool.failed' ? { error: errorText(error) } : result),
  });
}
