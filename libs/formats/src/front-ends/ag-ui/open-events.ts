// This module tells what is open at a point of an AG-UI stream.
import { stringifyJson, type JsonObject } from '#libs/events';
import { OpenRecords } from '../../core/open-records.js';
import { asText, without } from '../../core/values.js';
import { ChunkSeries, type Series } from './chunks.js';

const BRACKET = /^(\w+)_(START|STARTED|END|FINISHED|ERROR)$/;

/** A text goes on from the cursor. A tool call is of no use in part, so all of it is kept until its result. */
export class OpenAgUiEvents extends OpenRecords {
  private readonly chunks = new ChunkSeries();

  note(event: JsonObject): void {
    const type = asText(event.type);
    const { ended, series } = this.chunks.take(event);
    for (const each of ended) this.end(keyOf(each));
    if (series) return this.noteChunk(keyOf(series), event);

    const call = `call ${asText(event.toolCallId)}`;
    if (type === 'TOOL_CALL_START') return this.begin(call, event);
    if (type === 'TOOL_CALL_ARGS' || type === 'TOOL_CALL_END') return this.add(call, event);
    if (type === 'TOOL_CALL_RESULT') return this.end(call);

    const [, kind, edge] = BRACKET.exec(type) ?? [];
    if (!edge) return;
    const key = stringifyJson([kind, event.messageId ?? [event.stepName ?? null, event.subagentRunId ?? null]]);
    if (edge.startsWith('START')) this.begin(key, event);
    else this.end(key);
  }

  private noteChunk(key: string, chunk: JsonObject): void {
    if (chunk.type === 'TOOL_CALL_CHUNK') this.add(key, chunk);
    else if (!this.has(key)) this.begin(key, without(chunk, 'delta'));
  }
}

function keyOf({ type, id }: Series): string {
  return `${type} ${id}`;
}
