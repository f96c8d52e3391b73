// This module reads and changes the filters of the runs page. Its address holds them under the API's own names, so the
// server honours or refuses each. Only `search`, the text in the box, is the page's own.
import { splitLabels } from '../shared/labels.js';

export type Filter = [name: string, value: string];

/** Each name loses its old values, and an empty value only removes them. */
export function withFilters(filters: URLSearchParams, changes: Record<string, string>): URLSearchParams {
  const kept = [...filters].filter(([name]) => !Object.hasOwn(changes, name));
  return new URLSearchParams([...kept, ...Object.entries(changes).filter(([, value]) => value)]);
}

/** A run has one value for each name, so a label takes the place of another of its name. */
export function withLabels(filters: URLSearchParams, labels: string[]): URLSearchParams {
  const nameOf = (label: string): string => label.split(':')[0]!;
  const names = labels.map(nameOf);
  const kept = [...filters].filter(([name, value]) => name !== 'label' || !names.includes(nameOf(value)));
  return new URLSearchParams([...kept, ...labels.map((label) => ['label', label])]);
}

export function searchOf(filters: URLSearchParams): string {
  return filters.get('search')?.trim() ?? '';
}

/** The search as the start of an id, which is tried first. */
export function searchingIds(filters: URLSearchParams): URLSearchParams {
  const search = searchOf(filters);
  return withFilters(filters, { search: '', ...(search && { id_prefix: search }) });
}

/** The search as labels, if it reads so. */
export function searchingLabels(filters: URLSearchParams): URLSearchParams | undefined {
  const search = searchOf(filters);
  if (!/^[^:=]+:./.test(search)) return undefined;
  return withLabels(withFilters(filters, { search: '' }), splitLabels(search));
}

/** The search as words, if there is one. */
export function searchingWords(filters: URLSearchParams): URLSearchParams | undefined {
  const search = searchOf(filters);
  return search ? withFilters(filters, { search: '', q: search }) : undefined;
}

/** Every second part is one of the search's words. */
export function splitAtWords(text: string, search: string): string[] {
  const words = search.match(/[\p{L}\p{N}\p{M}]+/gu)?.sort((a, b) => b.length - a.length);
  return words ? text.split(new RegExp(`(${words.join('|')})`, 'iu')) : [text];
}
