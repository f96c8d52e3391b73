// This module follows AG-UI's `_CHUNK` events, which begin and end their message or tool call without saying so.
import type { JsonObject } from '#libs/events';
import { asText } from '../../core/values.js';

const ENDS_NONE = /^(RAW|ACTIVITY_\w+|REASONING_ENCRYPTED_VALUE|SUBAGENT_STARTED)$/;
const ENDS_ALL = /^(RUN_\w+|MESSAGES_SNAPSHOT)$/;

/** The message or tool call that a series of chunks writes. */
export interface Series {
  type: string;
  id: string;
}

/** The agent and each subagent have at most one series open. Nearly any other event of theirs ends it. */
export class ChunkSeries {
  private readonly byAgent = new Map<string, Series>();

  /** Gives the series that the event ends and, for a chunk that can be placed, the one that it is part of. */
  take(event: JsonObject): { ended: Series[]; series?: Series } {
    const [type, agent] = [asText(event.type), asText(event.subagentRunId)];
    if (ENDS_NONE.test(type)) return { ended: [] };
    if (!type.endsWith('_CHUNK')) return { ended: this.end(ENDS_ALL.test(type) ? [...this.byAgent.keys()] : [agent]) };
    const id = asText(type === 'TOOL_CALL_CHUNK' ? event.toolCallId : event.messageId);
    const candidates = [this.byAgent.get(agent), ...(id || !agent ? this.byAgent.values() : [])];
    const continued = candidates.find((open) => open?.type === type && (!id || open.id === id));
    if (continued || !id) return { ended: [], series: continued };
    const ended = this.end([agent]);
    this.byAgent.set(agent, { type, id });
    return { ended, series: { type, id } };
  }

  private end(agents: string[]): Series[] {
    const ended = agents.flatMap((agent) => this.byAgent.get(agent) ?? []);
    for (const agent of agents) this.byAgent.delete(agent);
    return ended;
  }
}
