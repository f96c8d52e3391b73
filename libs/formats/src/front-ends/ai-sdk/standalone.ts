// This module marks the published chunks that must be written just as they are, although their brackets look wrong.
// It sees the run before a reader's filter does, so it can tell a bracket that was never sent from one that is hidden.
import { isWithdrawal } from '#libs/events';
import type { Outgoing, StatefulStage } from '../../core/format.js';
import { GrowingSet } from '../../core/growing-set.js';
import { withState } from '../../core/stage.js';
import { asText } from '../../core/values.js';

const TEXT_EDGE = /^(text|reasoning)-(start|end)$/;

interface Seen {
  calls: GrowingSet;
  openTexts: Set<string>;
}

/** Sets `source.standalone`. */
export function markStandalone(): StatefulStage {
  const seen: Seen = { calls: new GrowingSet(), openTexts: new Set() };
  return withState(seen, (event) => {
    const { type, data, source } = event;
    if (type === 'tool.input.started' || type === 'tool.started') seen.calls.add(asText(data.tool_call_id));
    if (isWithdrawal(type)) seen.openTexts.clear();
    return source && isStandalone(event, source.type, seen)
      ? [{ ...event, source: { ...source, standalone: true } }]
      : [event];
  });
}

function isStandalone({ type, data, context }: Outgoing, chunkType: string, { calls, openTexts }: Seen): boolean {
  // Of streams that are merged as they come, one may finish a step in the middle of another's text.
  if (chunkType === 'finish-step') return openTexts.size > 0;
  const [, kind, edge] = TEXT_EDGE.exec(chunkType) ?? [];
  if (kind) {
    const key = `${kind} ${asText(context?.block_id)}`;
    const reopens = edge === 'start' && openTexts.has(key);
    if (edge === 'start') openTexts.add(key);
    else openTexts.delete(key);
    return reopens;
  }
  // An earlier run began the call, and the page has it. A second start would take its name and input away.
  return chunkType.startsWith('tool-') && type !== 'tool.input.delta' && !calls.has(asText(data.tool_call_id));
}
