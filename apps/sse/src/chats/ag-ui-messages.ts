/** Gives a chat's messages as AG-UI's, of which one answer may be several: texts, reasoning, calls and their results. */
import { eventsWithdrawnBy, isObject, isWithdrawal, parseJson, RunFold, SPAN_TYPES, stringifyJson } from '#libs/events';
import type { JsonObject, StoredEvent, WithdrawnEvents } from '#libs/events';
import { AgUiMessages, Encoder, interrupting, type AgUiMessage } from '#libs/formats';
import type { Claim } from '../limits/body-memory.js';
import { keptCost } from './answer-chunks.js';
import type { Contribution } from './contributions.js';
import type { ChatMessage } from './conversation.js';
import { keyOf, type Outline, type RunMessages } from './run-messages.js';

const MESSAGE_RECORDS = /^(RUN_STARTED|MESSAGES_SNAPSHOT|(TEXT_MESSAGE|REASONING_MESSAGE|TOOL_CALL)_(?!END))/;

/** By `keyOf`, the AG-UI messages that each contribution of an exchange stands for. */
type Shares = Map<string, AgUiMessage[]>;

export async function agUiMessages(page: ChatMessage[], runs: RunMessages, claim: Claim): Promise<AgUiMessage[]> {
  const exchanges = new Map<Outline['range'], Shares>();
  // A message that a later run repeats stays in its first place.
  const messages = new Map<string, AgUiMessage>();
  for (const { contributions } of page) {
    for (const [at, outline] of contributions.entries()) {
      const { range } = outline;
      const contents = await runs.contents(range, false);
      const shares = exchanges.get(range) ?? share(await written(range, runs, claim), [...contents.values()]);
      exchanges.set(range, shares);
      // An answer that the page sent back whole has been given already.
      if (at > 0 && outline.role === 'assistant' && contents.get(keyOf(outline))!.whole) continue;
      for (const message of shares.get(keyOf(outline)) ?? []) messages.set(message.id, message);
    }
  }
  return [...messages.values()];
}

/** What AG-UI's client builds from the exchange's stream, without what was withdrawn. */
async function written(range: Outline['range'], runs: RunMessages, claim: Claim): Promise<AgUiMessage[]> {
  const encoder = new Encoder(interrupting({ isOpen: () => false }).format);
  const spans = new RunFold(parseJson);
  let kept: { record: JsonObject; origin: Parameters<WithdrawnEvents['covers']>[0] }[] = [];
  const add = (event: StoredEvent): void => {
    const { envelope, sequence, type } = event;
    if (isWithdrawal(type)) {
      const { after, covers } = eventsWithdrawnBy(envelope, spans)!;
      kept = kept.filter(
        ({ record, origin }) => record.type === 'RUN_STARTED' || origin.sequence <= after || !covers(origin),
      );
    }
    const { tool_call_id, name, agent, outermost, checkpoint_sequence } = isObject(envelope.data) ? envelope.data : {};
    if (SPAN_TYPES.test(type))
      spans.add({ ...envelope, data: { tool_call_id, name, agent, outermost, checkpoint_sequence } });
    const origin = { sequence, type, context: { span_id: envelope.context?.span_id }, data: { tool_call_id } };
    for (const record of encoder.records(event)) {
      if (!MESSAGE_RECORDS.test(String(record.type))) continue;
      claim.add(keptCost(stringifyJson(record)));
      kept.push({ record, origin });
    }
  };
  for await (const event of runs.events(range)) add(event);
  if (range.takeover) add(range.takeover);
  const messages = new AgUiMessages();
  for (const { record } of kept) messages.add(record);
  return messages.all;
}

/** A message that came before the answer brings along what the run was given before it, such as a tool's result. */
function share(messages: AgUiMessage[], contributions: Contribution[]): Shares {
  const shares: Shares = new Map();
  const answer = contributions.find(({ whole, isBlank }) => !whole && !isBlank);
  for (const each of contributions.filter(({ whole }) => whole)) {
    const at = messages.findIndex(({ id }) => id === each.id);
    const from = !answer || each.sequence < answer.sequence ? 0 : at;
    shares.set(keyOf(each), at < 0 ? [receivedMessage(each)] : messages.splice(from, at - from + 1));
  }
  if (answer) shares.set(keyOf(answer), messages);
  else [...shares.values()].at(-1)?.push(...messages);
  return shares;
}

function receivedMessage({ id, role, text, whole }: Contribution): AgUiMessage {
  const files = role === 'user' ? whole!.parts.filter(({ type }) => type === 'file').map(mediaPart) : [];
  return { id, role, content: files.length === 0 ? text : [...(text ? [{ type: 'text', text }] : []), ...files] };
}

function mediaPart({ mediaType: mimeType, url }: JsonObject): JsonObject {
  const type = /^(image|audio|video)\//.exec(String(mimeType))?.[1] ?? 'document';
  const data = /^data:[^,]*;base64,/.exec(String(url))?.[0];
  const value = String(url).slice(data?.length);
  return { type, source: { type: data ? 'data' : 'url', value, mimeType } };
}
