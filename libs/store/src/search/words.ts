// This module turns a text into the terms that find it, and a query into the terms that it asks for. What it gives is
// stored, so a change here needs the runs indexed again.
import { queryableText } from '../queryable.js';
import { TimeSlice } from '../time-slice.js';

/** In code points. A longer word is known by its start. */
const LONGEST_TERM = 200;
/** These have no spaces between words, or, as Korean, none before a word's particles. */
const SCRIPTS = 'Han Hiragana Katakana Bopomofo Hangul Thai Lao Khmer Myanmar Tibetan Yi'.split(' ');
const UNSPACED = `[${SCRIPTS.map((script) => `\\p{sc=${script}}`).join('')}ー〆]`;
/** Letters and digits, with their marks and the invisible characters among them. The engine's stack limits the length. */
const TOKEN = /[\p{L}\p{N}][\p{L}\p{N}\p{M}\p{DI}]{0,99999}/gu;
const WORD = new RegExp(`((?:${UNSPACED}\\p{M}*)+)|(?:(?!${UNSPACED})[\\p{L}\\p{N}\\p{M}])+`, 'gu');
const ASCII = /^[ -~]*$/;
const SECOND_HALF = /[\udc00-\udfff]/g;
/** A zero-width space parts words only where spaces do, and one of the apostrophes counts as a letter. */
const SEPARATORS = new RegExp(`(?<!${UNSPACED})\u200b|\u02bc`, 'gu');
/** What people leave out when they type: accents, Hebrew and Arabic vowels, the tatweel, and what is invisible. */
const OPTIONAL = /(?<=[\p{sc=Latin}\p{sc=Greek}\p{sc=Hebrew}\p{sc=Arabic}\u0640])\p{M}+|[\u0640\p{DI}]/gu;

export interface IndexedText {
  /** Each term, with the code points before its first occurrence. */
  offsets: Map<string, number>;
  /** The passages without spaces, folded. */
  unspaced: string;
}

export interface SearchWords {
  /** A run must have all of these. */
  terms: string[];
  /** And these in its unspaced passages, since pairs of characters may also occur apart. */
  phrases: string[];
  /** The first word, as it was typed. */
  first: string;
}

/** A passage without spaces gives each character and each pair of neighbours, so any part of it can be found. */
export async function indexText(text: string): Promise<IndexedText> {
  const offsets = new Map<string, number>();
  const unspaced: string[] = [];
  const add = (term: string, offset: number): unknown => offsets.has(term) || offsets.set(term, offset);
  const offsetOf = codePointCounter(text);
  const slice = new TimeSlice();
  let count = 0;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    const start = offsetOf(index);
    if (ASCII.test(token)) add(termOf(token.toLowerCase()), start);
    else
      for (const { 0: word, 1: passage, index: within } of fold(token).matchAll(WORD)) {
        if (passage) {
          unspaced.push(passage);
          const characters = [...passage];
          characters.forEach((character, at) => add(character, start + within + at));
          pairsOf(characters).forEach((pair, at) => add(pair, start + within + at));
        } else add(termOf(word), start + within);
      }
    if (++count % 256 === 0 && slice.isOver) await slice.next();
  }
  return { offsets, unspaced: unspaced.join(' ') };
}

/** Nothing if the query has no word. All but letters and digits only parts words, so there are no operators. */
export function searchWords(query: string): SearchWords | undefined {
  const tokens: string[] = query.match(TOKEN) ?? [];
  const terms: string[] = [];
  const phrases: string[] = [];
  for (const [word, passage = ''] of fold(tokens.join(' ')).matchAll(WORD)) {
    const pairs = pairsOf([...passage]);
    terms.push(...(pairs.length > 0 ? pairs : [termOf(word)]));
    if (pairs.length > 1) phrases.push(passage);
  }
  return terms.length > 0 ? { terms: [...new Set(terms)], phrases, first: tokens[0]! } : undefined;
}

/** With these among a run's terms, the index alone narrows a search to a tenant and to labels. No word looks like them. */
export function scopeTerms(tenant: string, labels: Record<string, string> = {}): string[] {
  return [[tenant], ...Object.entries(labels)].map((names) => termOf(queryableText(JSON.stringify(names))));
}

/** Going through upper case makes "ß" equal "ss", and the Turkish "ı" equal "i". */
function fold(text: string): string {
  const plain = text.normalize('NFKD').replace(SEPARATORS, ' ').replace(OPTIONAL, '');
  return plain.toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ').normalize('NFC');
}

function termOf(word: string): string {
  return word.length <= LONGEST_TERM ? word : [...word].slice(0, LONGEST_TERM).join('');
}

function pairsOf(characters: string[]): string[] {
  return characters.slice(1).map((character, at) => characters[at]! + character);
}

/** Turns rising positions in a string into code points, which is how Postgres counts. */
function codePointCounter(text: string): (index: number) => number {
  const halves = Array.from(text.matchAll(SECOND_HALF), ({ index }) => index);
  let passed = 0;
  return (index) => {
    while (passed < halves.length && halves[passed]! < index) passed++;
    return index - passed;
  };
}
