// This module builds the AI SDK's UIMessage from the chunks of a UI message stream, as the SDK's chat client does.
import { isObject, type JsonObject } from '#libs/events';
import { asText, objectOf, without } from '../core/values.js';

export interface UiMessage {
  id: string;
  role: string;
  metadata?: unknown;
  parts: JsonObject[];
}

const TEXT_CHUNK = /^(text|reasoning)-(start|delta|end)$/;
/** These chunks are parts as they stand. */
const WHOLE_PARTS = new Set(['file', 'reasoning-file', 'source-url', 'source-document', 'custom', 'steering-message']);

/** Gives the message as it is after these chunks, and changes neither. A chunk about an unknown part is passed over. */
export function continueUiMessage(message: UiMessage, chunks: readonly JsonObject[]): UiMessage {
  const builder = new UiMessageBuilder({ ...message, parts: message.parts.map((part) => ({ ...part })) });
  for (const chunk of chunks) builder.add(chunk);
  return builder.message;
}

class UiMessageBuilder {
  private readonly openTexts = new Map<string, JsonObject>();
  private readonly parts: JsonObject[];

  constructor(readonly message: UiMessage) {
    this.parts = message.parts;
  }

  add(chunk: JsonObject): void {
    const type = asText(chunk.type);
    const [, kind, phase] = TEXT_CHUNK.exec(type) ?? [];
    if (kind) this.addText(kind, phase!, chunk);
    else if (type.startsWith('tool-input-')) this.addToolInput(type, chunk);
    else if (type.startsWith('tool-')) this.addToolOutcome(type, chunk);
    else if (type.startsWith('data-')) this.addData(chunk);
    else if (WHOLE_PARTS.has(type)) this.parts.push({ ...chunk });
    else if (type === 'start-step') this.parts.push({ type: 'step-start' });
    else if (type === 'reset-step') this.parts.length = this.stepStart;
    else if (chunk.messageMetadata != null)
      this.message.metadata = merged(this.message.metadata, chunk.messageMetadata);
  }

  /** The position of the latest step's first part. */
  private get stepStart(): number {
    return this.parts.findLastIndex(({ type }) => type === 'step-start') + 1;
  }

  private addText(type: string, phase: string, { id, delta, providerMetadata, citations }: JsonObject): void {
    const key = `${type} ${asText(id)}`;
    if (phase === 'start') {
      const begun = { type, ...(type === 'reasoning' && { id }), text: '', state: 'streaming' };
      this.parts.push(begun);
      this.openTexts.set(key, begun);
    }
    const part = this.openTexts.get(key);
    if (!part) return;
    setGiven(part, { providerMetadata, citations });
    if (phase === 'delta') part.text = asText(part.text) + asText(delta);
    if (phase === 'end') part.state = 'done';
  }

  private addToolInput(type: string, chunk: JsonObject): void {
    if (type === 'tool-input-delta') return;
    const { toolCallId, toolName, input, errorText, title, toolMetadata, providerExecuted, providerMetadata } = chunk;
    // Some providers use a call's id again in a later step.
    let part = this.parts.slice(this.stepStart).find((each) => each.toolCallId === toolCallId);
    if (!part) {
      const name = chunk.dynamic ? { type: 'dynamic-tool', toolName } : { type: `tool-${asText(toolName)}` };
      this.parts.push((part = { ...name, toolCallId }));
    }
    setGiven(part, { toolMetadata, providerExecuted });
    if (type === 'tool-input-error') {
      setState(part, 'output-error', {
        errorText,
        ...(part.type === 'dynamic-tool' ? { input } : { rawInput: input }),
      });
      setGiven(part, { resultProviderMetadata: providerMetadata });
    } else {
      setState(part, type === 'tool-input-start' ? 'input-streaming' : 'input-available', { input });
      setGiven(part, { title, callProviderMetadata: providerMetadata });
    }
  }

  private addToolOutcome(type: string, chunk: JsonObject): void {
    const { approvalId: id, reason, providerExecuted, providerMetadata } = chunk;
    const part = this.parts.findLast((each) =>
      type === 'tool-approval-response' ? objectOf(each.approval).id === id : each.toolCallId === chunk.toolCallId,
    );
    if (!part) return;
    setGiven(part, { providerExecuted });
    if (type === 'tool-approval-request') {
      const { approvalDescriptor: descriptor, inputSchemaInput, isAutomatic, signature } = chunk;
      const details = { descriptor, requestReason: reason, isAutomatic: isAutomatic || undefined, signature };
      part.state = 'approval-requested';
      part.approval = setGiven({ id, inputSchemaInput }, details);
    } else if (type === 'tool-approval-response') {
      part.state = 'approval-responded';
      part.approval = setGiven({ ...objectOf(part.approval) }, { approved: chunk.approved, reason });
      setGiven(part, { callProviderMetadata: providerMetadata });
    } else {
      addToolOutput(part, type.slice('tool-'.length), chunk);
    }
  }

  private addData(chunk: JsonObject): void {
    if (chunk.transient) return;
    const earlier =
      chunk.id == null ? undefined : this.parts.find(({ type, id }) => type === chunk.type && id === chunk.id);
    if (earlier) earlier.data = chunk.data;
    else this.parts.push({ ...chunk });
  }
}

function addToolOutput(part: JsonObject, state: string, chunk: JsonObject): void {
  const { output, preliminary, errorText, toolMetadata, providerMetadata } = chunk;
  const { input, rawInput, approval } = part;
  // The page's answer to an approval is in no stream, but the outcome shows what it was.
  if (isObject(approval)) part.approval = { ...approval, approved: approval.approved ?? state !== 'output-denied' };
  if (state === 'output-available') setState(part, state, { input, output, preliminary });
  else setState(part, state, { input, rawInput, errorText });
  setGiven(part, { toolMetadata, resultProviderMetadata: providerMetadata });
}

/** Replaces all the fields of a tool's part that depend on its state. */
function setState(part: JsonObject, state: string, fields: JsonObject): void {
  for (const name of ['input', 'rawInput', 'output', 'errorText', 'preliminary']) {
    if (fields[name] === undefined) delete part[name];
    else part[name] = fields[name];
  }
  part.state = state;
}

function setGiven(target: JsonObject, fields: JsonObject): JsonObject {
  for (const [name, value] of Object.entries(fields)) if (value != null) target[name] = value;
  return target;
}

/** Objects are merged at every depth; anything else is replaced. */
function merged(base: unknown, added: unknown): unknown {
  if (!isObject(base) || !isObject(added)) return added;
  const entries = Object.entries(without(added, '__proto__')).map(([name, value]) => [name, merged(base[name], value)]);
  return { ...base, ...Object.fromEntries(entries) };
}
