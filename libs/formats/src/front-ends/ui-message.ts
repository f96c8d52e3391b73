// This module builds the AI SDK's UIMessage from the chunks of a UI message stream, as the SDK's chat client does.
import { isObject, type JsonObject } from '#libs/events';
import { asText, objectOf, without } from '../core/values.js';
import { UiParts } from './ui-parts.js';

export interface UiMessage {
  id: string;
  role: string;
  metadata?: unknown;
  parts: JsonObject[];
}

const TEXT_CHUNK = /^(text|reasoning)-(start|delta|end)$/;
/** These chunks are parts as they stand. */
const WHOLE_PARTS = new Set(['file', 'reasoning-file', 'source-url', 'source-document', 'custom', 'steering-message']);

/** Continues a message with chunks, and changes neither. A chunk about an unknown part is passed over. */
export class UiMessageBuilder {
  readonly message: UiMessage;
  private readonly openTexts = new Map<string, JsonObject>();
  private readonly parts = new UiParts();
  /** The objects of the metadata that this builder has copied, and so may change. */
  private readonly ownMetadata = new WeakSet<JsonObject>();

  constructor(from: UiMessage) {
    for (const part of from.parts) this.parts.add({ ...part });
    this.message = { ...from, parts: this.parts.all };
  }

  add(chunk: JsonObject): void {
    const type = asText(chunk.type);
    const [, kind, phase] = TEXT_CHUNK.exec(type) ?? [];
    if (kind) this.addText(kind, phase!, chunk);
    else if (type.startsWith('tool-input-')) this.addToolInput(type, chunk);
    else if (type.startsWith('tool-')) this.addToolOutcome(type, chunk);
    else if (type.startsWith('data-')) this.addData(chunk);
    else if (WHOLE_PARTS.has(type)) this.parts.add({ ...chunk });
    else if (type === 'start-step') this.parts.add({ type: 'step-start' });
    else if (type === 'reset-step') this.parts.resetStep();
    else if (chunk.messageMetadata != null)
      this.message.metadata = this.merged(this.message.metadata, chunk.messageMetadata);
  }

  /** Objects are merged at every depth; anything else is replaced. */
  private merged(base: unknown, added: unknown): unknown {
    if (!isObject(base) || !isObject(added)) return added;
    const own = this.ownMetadata.has(base) ? base : { ...base };
    this.ownMetadata.add(own);
    for (const [name, value] of Object.entries(without(added, '__proto__'))) own[name] = this.merged(own[name], value);
    return own;
  }

  private addText(type: string, phase: string, { id, delta, providerMetadata, citations }: JsonObject): void {
    const key = `${type} ${asText(id)}`;
    if (phase === 'start') {
      const begun = { type, ...(type === 'reasoning' && { id }), text: '', state: 'streaming' };
      this.parts.add(begun);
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
    let part = this.parts.findCallInStep(toolCallId);
    if (!part) {
      const name = chunk.dynamic ? { type: 'dynamic-tool', toolName } : { type: `tool-${asText(toolName)}` };
      part = this.parts.add({ ...name, toolCallId });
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
    const part =
      type === 'tool-approval-response' ? this.parts.findApproval(id) : this.parts.findLastCall(chunk.toolCallId);
    if (!part) return;
    setGiven(part, { providerExecuted });
    if (type === 'tool-approval-request') {
      const { approvalDescriptor: descriptor, inputSchemaInput, isAutomatic, signature } = chunk;
      const details = { descriptor, requestReason: reason, isAutomatic: isAutomatic || undefined, signature };
      part.state = 'approval-requested';
      part.approval = setGiven({ id, inputSchemaInput }, details);
      this.parts.noteApproval(chunk.toolCallId, id);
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
    const earlier = this.parts.findData(chunk);
    if (earlier) earlier.data = chunk.data;
    else this.parts.add({ ...chunk });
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
