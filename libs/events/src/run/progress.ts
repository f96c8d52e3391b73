// This module tracks what a run's next attempt goes on from: its last checkpoint, and the questions and messages so far.
import { envelopeOf, type Draft } from '../event/draft.js';
import { isObject, stringifyJson } from '../json/exact-json.js';
import type { Progress, RunState } from './run-state.js';

/** Every record carries their fingerprints. A repeat of an older message is stored again. */
const REMEMBERED_MESSAGES = 100;
const OUTPUT = /\.delta$|^(reasoning|tool|file)\.|^message\.(started|completed)$|^input\.requested$/;

type Event = Pick<Draft, 'type' | 'text' | 'requestId' | 'inbox'>;

/** The progress after one more event, which `state` already counts. */
export function advanceProgress(
  progress: Progress,
  event: Event,
  { sequence, inbox }: Pick<RunState, 'sequence' | 'inbox'>,
): Progress {
  const { messages, repeatable, asked } = progress;
  if (event.type === 'checkpoint')
    return { checkpoint: sequence, read: inbox?.read, messages, saved: messages?.length, repeatable };
  if (isOwnMessage(event)) return withMessage(progress, fingerprintOf(event));
  const next = afterOutput(progress, event.type);
  if (event.requestId === undefined || (!asked && event.type !== 'input.requested')) return next;
  return { ...next, asked: [asked?.[0] ?? sequence, sequence] };
}

/** Once an attempt has put something out, a message like one from before the checkpoint is a new message. */
export function afterOutput(progress: Progress, type: string): Progress {
  const { repeatable, saved = 0 } = progress;
  if (!repeatable || repeatable[0] >= saved || !OUTPUT.test(type)) return progress;
  return { ...progress, repeatable: range(saved, repeatable[1]) };
}

/** If the event repeats a message from before this attempt, the progress past that message. */
export function afterRepeat(progress: Progress, event: Event): Progress | undefined {
  if (!progress.repeatable || !isOwnMessage(event)) return undefined;
  const [from, to] = progress.repeatable;
  const index = progress.messages!.indexOf(fingerprintOf(event), from);
  return index === -1 || index >= to ? undefined : { ...progress, repeatable: range(index + 1, to) };
}

/** A new attempt may repeat any message so far. */
export function atTakeover(progress: Progress): Progress {
  return { ...progress, repeatable: range(0, progress.messages?.length ?? 0) };
}

function withMessage(progress: Progress, fingerprint: string): Progress {
  const { messages = [], saved = 0, repeatable } = progress;
  if (messages.length < REMEMBERED_MESSAGES) return { ...progress, messages: [...messages, fingerprint] };
  return {
    ...progress,
    messages: [...messages.slice(1), fingerprint],
    saved: Math.max(saved - 1, 0),
    repeatable: repeatable && range(Math.max(repeatable[0] - 1, 0), repeatable[1] - 1),
  };
}

function range(from: number, to: number): Progress['repeatable'] {
  return from < to ? [from, to] : undefined;
}

function isOwnMessage({ type, inbox }: Event): boolean {
  return type === 'message.received' && inbox === undefined;
}

/** FNV-1a of who said what. Ids and times are left out, since a retry makes new ones. */
function fingerprintOf(event: Event): string {
  const { data } = envelopeOf(event);
  const said = stringifyJson(isObject(data) ? [data.role ?? 'user', data.text || (data.content ?? data)] : [data]);
  let hash = 0x811c9dc5;
  for (let at = 0; at < said.length; at++) hash = Math.imul(hash ^ said.charCodeAt(at), 0x01000193);
  return (hash >>> 0).toString(36);
}
