// This module formats a run's events as text for a person at a terminal.
import { styleText } from 'node:util';
import {
  endingOf,
  neutralise,
  isDelta,
  isObject,
  numberOf,
  parseJson,
  stringifyJson,
  Transcript as RunTranscript,
  type Envelope,
  type Usage,
} from '#libs/events';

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
  private readonly run = new RunTranscript();

  private readonly colour = process.stdout.isTTY && process.stdout.hasColors();

  /** `isWholeRun` is false where some events are left out, so that totals would be wrong. */
  constructor(private readonly isWholeRun = true) {}

  render(line: string): string {
    const event = parseJson(line, Infinity) as Envelope;
    const { type, data, context } = event;
    // A message that came without deltas is the run's text too, so it is printed in full.
    const isText = this.run.add(event) || isDelta(type);
    if (!isText || !isObject(data) || typeof data.text !== 'string') {
      const totals = endingOf(type) && this.isWholeRun ? this.totals() : '';
      return `${this.endFlow()}${this.heading(event)}${summarise(data)}\n${this.withdrawn(event)}${totals}`;
    }
    const flow = stringifyJson([type, context?.message_id, context?.block_id, isDelta(type) || event.sequence]);
    const opening = flow === this.flow ? '' : `${this.endFlow()}${this.heading(event)}\n`;
    this.flow = flow;
    const text = this.flowing(data.text);
    return opening + (type.startsWith('reasoning.') ? this.paint('dim', text) : text);
  }

  /** Whether it has printed a count of tokens, which a cost belongs to. */
  get showsTokens(): boolean {
    return this.isWholeRun && describeUsage(this.run.usage) !== '';
  }

  /** A server of an earlier release gives no cost. */
  cost(dollars: unknown): string {
    if (dollars === undefined) return '';
    const amount = numberOf(dollars)?.toLocaleString('en', { minimumFractionDigits: 2, maximumFractionDigits: 6 });
    return `${this.paint('dim', `Cost: ${amount === undefined ? 'unknown' : `$${amount}`}`)}\n`;
  }

  /** A terminal cannot take back what it has printed. */
  private withdrawn({ type, data }: Envelope): string {
    if (type !== 'run.resumed') return '';
    const checkpoint = isObject(data) ? numberOf(data.checkpoint_sequence) : undefined;
    const output = checkpoint ? `The output after event ${checkpoint}` : 'All earlier output';
    return `${this.paint('dim', `${output} is withdrawn.`)}\n`;
  }

  /** A line for the tools that were called and one for the tokens, where the run has any. */
  private totals(): string {
    const { tools, usage } = this.run;
    const calls = new Map<string, number>();
    for (const { name, status } of tools) {
      const label = status === 'completed' ? name : `${name} (${status})`;
      calls.set(label, (calls.get(label) ?? 0) + 1);
    }
    const called = [...calls].map(([label, times]) => (times > 1 ? `${label} ×${times}` : label)).join(', ');
    const tokens = describeUsage(usage);
    const lines = [called && `Tools: ${neutralise(called)}`, tokens && `Tokens: ${tokens}`];
    return lines.map((line) => line && `${this.paint('dim', line)}\n`).join('');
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
    const style = /\.((attempt_)?failed|cancelled)$/.test(type)
      ? 'red'
      : type.endsWith('.completed')
        ? 'green'
        : 'cyan';
    return `${this.paint('dim', place)} ${this.paint(style, neutralise(type))}`;
  }

  private paint(style: Style, text: string): string {
    return this.colour ? styleText(style, text) : text;
  }
}

/** As in `351 in (320 cached), 113 out (39 reasoning)`. Empty if no tokens were reported. */
function describeUsage(usage: Usage): string {
  if (!Object.values(usage).some(Boolean)) return '';
  const formatted = (count: number): string => count.toLocaleString('en');
  const share = (count: number, name: string): string => (count ? ` (${formatted(count)} ${name})` : '');
  const input = `${formatted(usage.input_tokens)} in${share(usage.cached_input_tokens, 'cached')}`;
  return `${input}, ${formatted(usage.output_tokens)} out${share(usage.reasoning_tokens, 'reasoning')}`;
}

export function summarise(data: unknown): string {
  const json = stringifyJson(data ?? null);
  if (json === '{}') return '';
  return ` ${neutralise(json.length > LONGEST_DATA ? `${json.slice(0, LONGEST_DATA)}…` : json)}`;
}
