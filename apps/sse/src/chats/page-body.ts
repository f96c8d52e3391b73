/** Writes a page of a chat as JSON, reading the contents of only its own messages. */
import { idOf, stringifyJson, type JsonObject } from '#libs/events';
import { NATIVE, type UiMessage } from '#libs/formats';
import { TimeSlice } from '#libs/store';
import type { Claim } from '../limits/body-memory.js';
import { agUiMessages } from './ag-ui-messages.js';
import { continueUiMessage } from './answer-chunks.js';
import type { Contribution } from './contributions.js';
import type { ChatMessage } from './conversation.js';
import { keyOf, rangeKey, type Contents, type Outline, type RunMessages } from './run-messages.js';

/** A contribution is held, built into a message, and written. */
const COPIES = 3;
const CHARACTER_BYTES = 2;

export interface PageToWrite {
  format: string;
  messages: ChatMessage[];
  cursors: JsonObject;
}

/** Names all that the page's JSON depends on. */
export function pageKey({ format, messages, cursors }: PageToWrite): string {
  const sources = messages.map(({ writer, contributions }) => [
    writer,
    contributions.map((each) => [rangeKey(each.range), keyOf(each)]),
  ]);
  return JSON.stringify([format, cursors, sources]);
}

export async function pageBody(page: PageToWrite, runMessages: RunMessages, claim: Claim): Promise<Buffer> {
  const isNative = page.format === NATIVE;
  if (!isNative) checkRoom(page, claim);
  if (page.format === 'ag-ui') {
    const data = await agUiMessages(page.messages, runMessages, claim);
    return Buffer.from(stringifyJson({ data, ...page.cursors }));
  }
  const exchanges = new Map<Outline['range'], Contents>();
  const slice = new TimeSlice();
  const written: string[] = [];
  for (const message of page.messages) {
    const contributions: Contribution[] = [];
    for (const outline of message.contributions) {
      const contents = exchanges.get(outline.range) ?? (await runMessages.contents(outline.range, !isNative));
      exchanges.set(outline.range, contents);
      const contribution = contents.get(keyOf(outline))!;
      claim.add(COPIES * contribution.cost);
      contributions.push(contribution);
    }
    written.push(
      stringifyJson(isNative ? nativeMessage(message, contributions) : await uiMessage(message, contributions)),
    );
    if (slice.isOver) await slice.next();
  }
  return Buffer.from(`{"data":[${written.join(',')}],${stringifyJson(page.cursors).slice(1)}`);
}

/** Refuses a page whose outlines show that it will not fit, before its runs are read again. */
function checkRoom({ messages }: PageToWrite, claim: Claim): void {
  const outlines = messages.flatMap(({ contributions }) => contributions);
  claim.add(COPIES * CHARACTER_BYTES * outlines.reduce((sum, { leastSize = 0 }) => sum + leastSize, 0));
  claim.release();
}

function nativeMessage(message: ChatMessage, contributions: Contribution[]): JsonObject {
  const { id, role, writer } = message;
  const text = contributions.reduce((before, each) => (each.whole ? '' : before) + each.text, '');
  const { content, actor } = contributions.at(-1)!;
  const parts = contributions.reduce<string[]>(
    (before, each) => (each.whole ? [] : before).concat(each.texts ?? (each.text || [])),
    [],
  );
  const texts = parts.length > 1 ? parts : undefined;
  const run_sequence = writer.status === 'running' ? writer.last_sequence : undefined;
  return {
    id,
    run_id: idOf(writer.run_id),
    run_status: writer.status,
    run_sequence,
    role,
    actor,
    read: readOf(message),
    text,
    texts,
    content,
  };
}

async function uiMessage(stored: ChatMessage, contributions: Contribution[]): Promise<UiMessage> {
  let message: UiMessage = { id: stored.id, role: stored.role, parts: [] };
  for (const { whole, chunks = [] } of contributions) message = whole ?? (await continueUiMessage(message, chunks));
  const read = readOf(stored);
  return read === undefined ? message : { ...message, metadata: { ...(message.metadata as object), read } };
}

/** A message to one run's inbox that a later run repeats as its own has reached an agent. */
function readOf({ contributions: [first, repeat] }: ChatMessage): Outline['read'] {
  return first!.read !== undefined && repeat ? true : first!.read;
}
