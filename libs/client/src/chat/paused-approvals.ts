/**
 * This module serves a chat that is not followed. The SDK gives a transport answers only between streams, so the stream
 * ends where the run waits for approval, and the one that the answers get goes on from there.
 */
import { ClientError } from '../error.js';
import { jsonOf, type Http } from '../http.js';
import { isOutage } from '../outage.js';
import { chatLabel } from './requests.js';
import { retry } from './retry.js';
import { approvalParts, askAgain, askedIn, isTooLate, loadApprovals, sendAnswer } from './run-approvals.js';
import type { ApprovalPart, Asked, RunApproval } from './run-approvals.js';
import { RunChunks, type UiChunk } from './run-chunks.js';
import { timeoutSignal } from './signals.js';
import type { UiMessage } from './types.js';

const TIMEOUT_MS = 10_000;
/** For questions that are asked together to be stored, and for the page to be given the first. */
const GATHER_MS = 50;

/** Hands on the run's chunks until it ends, or up to the last approval that it waits for. */
export async function readUntilAsked(
  http: Http,
  run: RunChunks,
  signal: AbortSignal | undefined,
  onChunk: (chunk: UiChunk) => void,
): Promise<void> {
  let asked: Asked | undefined;
  let approvals: RunApproval[] = [];
  let pageAnswers = false;
  let isPaused = false;
  let queue = Promise.resolve();

  const take = async (chunk: UiChunk): Promise<void> => {
    if (isPaused) return;
    const sequence = chunk.type === 'tool-approval-request' ? asked?.sequence : undefined;
    asked = askedIn(chunk);
    const { kind } = Object(chunk.data) as { kind?: string };
    // A page whose `onData` reads an approval answers it with `client.answer`, and needs the stream to stay open.
    if (chunk.type === 'data-input-requested' && (kind === 'approval' || kind === 'permission'))
      return onChunk(notingRead(chunk, () => (pageAnswers = true)));
    if (sequence === undefined) return onChunk(chunk);

    const find = (): RunApproval | undefined => approvals.find((each) => each.sequence === sequence);
    if (!find()) {
      await new Promise((resolve) => setTimeout(resolve, GATHER_MS));
      approvals = await retry(() => loadApprovals(http, run.runId), isOutage, signal);
    }
    if (!find()?.approved) onChunk(chunk);
    isPaused = !pageAnswers && approvals.findLast(({ isOpen }) => isOpen)?.sequence === sequence;
    if (isPaused) run.close();
  };
  await run.read((chunk) => {
    queue = queue.then(() => take(chunk));
    queue.catch(() => run.close());
  });
  await queue;
}

function notingRead(chunk: UiChunk, onRead: () => void): UiChunk {
  const get = (): unknown => (onRead(), chunk.data);
  return Object.defineProperty({ ...chunk }, 'data', { get, enumerable: true });
}

/**
 * Sends the message's answers to the run that asked. Gives the rest of that run, or else the only chunks to show, or
 * nothing if the answers are for the app's route.
 */
export async function answerRun(
  http: Http,
  { chatId, runId: known }: { chatId: string; runId: string | undefined },
  message: UiMessage | undefined,
): Promise<RunChunks | UiChunk[] | undefined> {
  const parts = approvalParts(message);
  const answers = parts.filter(({ state }) => state === 'approval-responded');
  if (answers.length === 0) return undefined;
  const runId = known ?? (await latestRun(http, chatId).catch(ignoreRefusal));
  const approvals = (runId && (await loadApprovals(http, runId).catch(ignoreRefusal))) || [];
  const shown = approvals.filter(({ request_id }) => parts.some(({ approval }) => approval.id === request_id));
  if (!runId || !answers.some(({ approval }) => shown.some(({ request_id }) => request_id === approval.id)))
    return undefined;

  const open = shown.filter(({ isOpen }) => isOpen);
  const answerTo = ({ request_id }: Asked): ApprovalPart | undefined =>
    answers.findLast(({ approval }) => approval.id === request_id);
  for (const asked of open) {
    const part = answerTo(asked);
    try {
      if (part) await sendAnswer(http, runId, asked, part.approval);
    } catch (error) {
      if (!isTooLate(error)) return [askAgain(part!), { type: 'error', errorText: (error as Error).message }];
    }
  }
  return open.every(answerTo) ? new RunChunks(http, runId, skipThrough(shown.at(-1)!)) : [];
}

async function latestRun(http: Http, chatId: string): Promise<string | undefined> {
  const response = await http(`/v1/runs?${chatLabel(chatId)}&limit=1`, { signal: timeoutSignal(TIMEOUT_MS) });
  return (await jsonOf<{ data: { run_id: string }[] }>(response)).data[0]?.run_id;
}

/** A token that cannot read a run was not asked by it. */
function ignoreRefusal(error: unknown): undefined {
  if (error instanceof ClientError && !isOutage(error)) return undefined;
  throw error;
}

/** Drops what the page has, up to an approval's request. A new stream must begin again the texts that are still open. */
function skipThrough({ sequence }: Asked): (chunk: UiChunk) => UiChunk[] {
  const openTexts = new Map<string, UiChunk>();
  let state: 'before' | 'at' | 'after' = 'before';
  return (chunk) => {
    const [, kind, phase] = /^(text|reasoning)-(start|delta|end)$/.exec(chunk.type) ?? [];
    const key = `${kind} ${chunk.id}`;
    const start = openTexts.get(key);
    if (kind && phase !== 'delta') openTexts.delete(key);
    if (state === 'after') {
      if (!start || phase === 'start') return [chunk];
      openTexts.delete(key);
      return phase === 'delta' ? [start, chunk] : [];
    }
    if (phase === 'start') openTexts.set(key, chunk);
    if (state === 'at') state = 'after';
    else if (askedIn(chunk)?.sequence === sequence) state = 'at';
    return [];
  };
}
