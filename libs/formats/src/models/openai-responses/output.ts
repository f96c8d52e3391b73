// Follows the output items of one response. Each text comes as deltas and then whole up to four times, and is written once.
import { numberOf, type JsonObject } from '#libs/events';
import { count, type EventWriter } from '../../core/input/event-writer.js';
import { isFilled, type ModelCall } from '../../core/input/model-call.js';
import { listOf, objectOf, without } from '../../core/values.js';
import { ToolItems } from './tool-items.js';

/** The kinds of text in an item. */
type Channel = 'output_text' | 'refusal' | 'reasoning_text' | 'summary_text';

const TEXT_RECORDS = new Map<string, Channel>([
  ['response.output_text', 'output_text'],
  ['response.refusal', 'refusal'],
  ['response.reasoning', 'reasoning_text'],
  ['response.reasoning_text', 'reasoning_text'],
  ['response.reasoning_summary_text', 'summary_text'],
]);
const DELTAS = new Map([...TEXT_RECORDS].map(([type, channel]) => [`${type}.delta`, channel]));
const WHOLE_TEXTS = new Map([...TEXT_RECORDS].map(([type, channel]) => [`${type}.done`, channel]));
const CHANNELS = new Set<unknown>(TEXT_RECORDS.values());

interface Item {
  index: number;
  /** Whether an earlier body had its start, and so has the texts that the whole ones repeat. */
  beganEarlier: boolean;
  isDone: boolean;
  /** Whether any of its text came as deltas. */
  streamed: boolean;
  /** The blocks that have had text. */
  blocks: Set<string>;
  /** How many annotations were written, by the index of their part. */
  cited: Map<number, number>;
}

export class Output {
  /** By `output_index`, since an item's id may change from record to record. */
  private readonly items = new Map<number, Item>();
  private readonly tools: ToolItems;
  private latest = 0;

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
    private readonly beganEarlier: boolean,
  ) {
    this.tools = new ToolItems(out, call);
  }

  read(type: string, record: JsonObject): void {
    const isAdded = type === 'response.output_item.added';
    this.latest = numberOf(record.output_index) ?? (isAdded ? this.items.size : this.latest);
    if (isAdded) {
      this.items.set(this.latest, newItem(this.latest, false));
      return this.tools.begin(this.latest, objectOf(record.item));
    }
    const item = this.itemAt(this.latest);
    const at = count(record.content_index ?? record.summary_index);
    const channel = DELTAS.get(type);
    if (channel) return this.readDelta(item, channel, at, record);
    const whole = WHOLE_TEXTS.get(type);
    if (whole) return this.writeWhole(item, whole, at, record.text ?? record.refusal);

    switch (type) {
      case 'response.content_part.added':
      case 'response.reasoning_summary_part.added':
        return;
      case 'response.content_part.done':
      case 'response.reasoning_summary_part.done':
        return this.readPart(item, at, objectOf(record.part));
      case 'response.output_text.annotation.added':
        return this.cite(item, at, objectOf(record.annotation));
      case 'response.output_item.done':
        return this.endItem(item, objectOf(record.item));
      default:
        if (!this.tools.read(item.index, type, record)) this.out.keep(type, record, this.call.message.context);
    }
  }

  /** Takes from the finished response what its stream left out. */
  finish(output: JsonObject[]): void {
    // Some vendors' final lists are not in the stream's order, so one is trusted only if the stream left something open.
    const doneItems = [...this.items.values()].filter((item) => item.isDone).length;
    if (doneItems < output.length) output.forEach((whole, index) => this.endLeftOver(index, whole));
    for (const item of this.items.values()) for (const block of item.blocks) this.call.message.endBlock(block);
    this.tools.end();
  }

  private endLeftOver(index: number, whole: JsonObject): void {
    const isUnseen = !this.items.has(index);
    if (isUnseen && this.beganEarlier) return this.out.keep('output_item', whole, this.call.message.context);
    const wasStreamedElsewhere = isUnseen && whole.type === 'message' && this.hasStreamedAnswer();
    if (!wasStreamedElsewhere) this.endItem(this.itemAt(index), whole);
  }

  private hasStreamedAnswer(): boolean {
    return [...this.items.values()].some((item) => item.streamed && item.blocks.has(blockOf(item, 'output_text', 0)));
  }

  private itemAt(index: number): Item {
    let item = this.items.get(index);
    if (!item) this.items.set(index, (item = newItem(index, this.beganEarlier)));
    return item;
  }

  private readDelta(item: Item, channel: Channel, at: number, { delta, logprobs }: JsonObject): void {
    item.streamed ||= isFilled(delta);
    this.write(item, channel, at, delta);
    if (Array.isArray(logprobs) && logprobs.length > 0) this.out.keep('logprobs', logprobs, this.call.message.context);
  }

  private write(item: Item, channel: Channel, at: number, piece: unknown): void {
    if (!isFilled(piece)) return;
    const { message } = this.call;
    const block = blockOf(item, channel, at);
    item.blocks.add(block);
    if (channel === 'reasoning_text' || channel === 'summary_text') return message.reasoning(block, piece);
    message.text(block, piece);
    if (channel !== 'refusal') return;
    this.call.refused = true;
    message.attach(block, 'text', { refusal: true });
  }

  /** Writes what the deltas left out of a text. */
  private writeWhole(item: Item, channel: Channel, at: number, text: unknown): void {
    if (item.beganEarlier || item.isDone || !isFilled(text)) return;
    const block = blockOf(item, channel, at);
    if (!item.blocks.has(block)) {
      const repeatsOther = [...item.blocks].some((other) => this.call.message.textOf(other) === text);
      if (!(item.streamed && repeatsOther)) this.write(item, channel, at, text);
      return;
    }
    const written = this.call.message.textOf(block);
    if (written !== undefined && text.startsWith(written)) this.write(item, channel, at, text.slice(written.length));
  }

  private readPart(item: Item, at: number, part: JsonObject): void {
    if (!CHANNELS.has(part.type)) return this.out.keep(part.type, part, this.call.message.context);
    this.writeWhole(item, part.type as Channel, at, part.text ?? part.refusal);
    if (item.beganEarlier) return;
    for (const annotation of listOf(part.annotations).slice(item.cited.get(at))) this.cite(item, at, annotation);
  }

  private cite(item: Item, at: number, annotation: JsonObject): void {
    item.cited.set(at, (item.cited.get(at) ?? 0) + 1);
    const source = { url: annotation.url, title: annotation.title ?? annotation.filename };
    this.out.citation(source, annotation, this.call.message.context);
  }

  private endItem(item: Item, whole: JsonObject): void {
    if (item.isDone) return;
    if (whole.type === 'message' || whole.type === 'reasoning') this.endTexts(item, whole);
    else if (!this.tools.finish(item.index, whole)) this.out.keep(whole.type, whole, this.call.message.context);
    item.isDone = true;
  }

  private endTexts(item: Item, whole: JsonObject): void {
    const { message } = this.call;
    for (const parts of [whole.summary, whole.content])
      listOf(parts).forEach((part, at) => this.readPart(item, at, part));
    const last = [...item.blocks].at(-1);
    const vendor = without(whole, 'type', 'role', 'status', 'content', 'summary');
    if (last) message.attach(last, whole.type === 'message' ? 'text' : 'reasoning', vendor);
    else this.out.keep(whole.type, whole, message.context);
    for (const block of item.blocks) message.endBlock(block);
  }
}

function newItem(index: number, beganEarlier: boolean): Item {
  return { index, beganEarlier, isDone: false, streamed: false, blocks: new Set(), cited: new Map() };
}

function blockOf(item: Item, channel: Channel, at: number): string {
  return `${item.index}.${channel}.${at}`;
}
