import { styleText } from 'node:util';
import { neutralise, isDelta, isObject, parseJson, stringifyJson, type Envelope } from '#libs/events';

const LONGEST_DATA = 400;
/** Half an emoji, or half a CRLF, which the next delta may complete. */
const UNFINISHED_END = /[\ud800-\udbff\r]$/;

type Style = Parameters<typeof styleText>[0];

/** Turns a run's envelopes into text for a person: a line for each event, and deltas flowing under one heading. */
export class Transcript {
  /** The type and message of the deltas being printed. */
  private flow: string | undefined;
  private held = '';
  private atLineStart = true;

  constructor(private readonly colour: boolean = process.stdout.isTTY && process.stdout.hasColors()) {}

  render(line: string): string {
    const event = parseJson(line, Infinity) as Envelope;
    const { type, data, context } = event;
    if (!isDelta(type) || !isObject(data) || typeof data.text !== 'string') {
      return `${this.endFlow()}${this.heading(event)}${summarise(data)}\n`;
    }
    const flow = stringifyJson([type, context?.message_id, context?.block_id]);
    const opening = flow === this.flow ? '' : `${this.endFlow()}${this.heading(event)}\n`;
    this.flow = flow;
    const text = this.flowing(data.text);
    return opening + (type === 'reasoning.delta' ? this.paint('dim', text) : text);
  }

  private flowing(piece: string): string {
    const all = this.held + piece;
    this.held = UNFINISHED_END.test(all.slice(-1)) ? all.slice(-1) : '';
    const text = all.slice(0, all.length - this.held.length);
    if (text) this.atLineStart = text.endsWith('\n');
    return neutralise(text);
  }

  private endFlow(): string {
    const rest = neutralise(this.held) + (this.atLineStart && !this.held ? '' : '\n');
    this.flow = undefined;
    this.held = '';
    this.atLineStart = true;
    return rest;
  }

  private heading({ first_sequence, sequence, timestamp, type }: Envelope): string {
    const place = `${timestamp.slice(11, 19)} ${String(first_sequence ?? sequence).padStart(4)}`;
    const style = /\.(failed|cancelled)$/.test(type) ? 'red' : type.endsWith('.completed') ? 'green' : 'cyan';
    return `${this.paint('dim', place)} ${this.paint(style, neutralise(type))}`;
  }

  private paint(style: Style, text: string): string {
    return this.colour ? styleText(style, text) : text;
  }
}

export function summarise(data: unknown): string {
  const json = stringifyJson(data ?? null);
  if (json === '{}') return '';
  return ` ${neutralise(json.length > LONGEST_DATA ? `${json.slice(0, LONGEST_DATA)}…` : json)}`;
}
