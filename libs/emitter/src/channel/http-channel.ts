// This module speaks the channel's part of the HTTP protocol, which docs/reference/protocol.md describes.
import type { Api } from '#libs/api';
import { isObject, parseToJsValues, RunfeedError, type ErrorCode, type JsonObject } from '#libs/events';
import { tenantHeader } from '../tenants.js';
import type { ChannelTransport, NoticeListener, RunCheck, RunUpdate } from './channel-transport.js';
import type { ThreadTarget } from './keep-alive-thread.js';

/** Short, so that a dead connection is replaced well within the idle timeout. */
const RESPONSE_TIMEOUT = 5_000;
/** The server writes at least every five seconds. */
const STREAM_SILENCE = 15_000;

export function threadTargetOf(url: string, apiKey: string | undefined): ThreadTarget {
  const { origin, pathname } = new URL(url);
  return { http: { url: `${origin}${pathname.replace(/\/+$/, '')}/v1/keepalive`, apiKey } };
}

export class HttpChannel implements ChannelTransport {
  constructor(
    private readonly api: Api,
    readonly threadTarget: ThreadTarget,
    private readonly tenant: string | undefined,
  ) {}

  async check(checks: readonly RunCheck[], background: boolean): Promise<(RunUpdate | RunfeedError)[]> {
    const runs = checks.map(({ runId, attempt, alive, questions, asked, inbox }) => ({
      run_id: runId,
      attempt,
      alive,
      questions,
      asked,
      inbox,
    }));
    const answer = parseToJsValues(await this.post('/v1/keepalive', { runs }, background));
    if (!isObject(answer) || !Array.isArray(answer.runs) || answer.runs.length !== runs.length)
      throw new RunfeedError('unavailable', 'The answer did not cover the runs that were checked.');
    return (answer.runs as JsonObject[]).map(({ error, status, idle_timeout, events, inbox }) => {
      if (isObject(error)) return errorOf(error);
      const page = isObject(inbox) && isObject(inbox.error) ? errorOf(inbox.error) : inbox;
      return { status, idleTimeout: idle_timeout, events, inbox: page } as RunUpdate;
    });
  }

  async listen(listener: NoticeListener, signal: AbortSignal): Promise<void> {
    let unfinished = '';
    const onText = (piece: string): void => {
      const lines = (unfinished + piece).split('\n');
      unfinished = lines.pop()!;
      for (const line of lines) if (line.startsWith('data:')) this.onFrame(JSON.parse(line.slice(5)), listener);
    };
    const headers = tenantHeader(this.tenant);
    await this.api.text({ path: '/v1/channel', headers, silence: STREAM_SILENCE, background: true, signal, onText });
  }

  private onFrame({ channel, run_id }: { channel?: string; run_id?: string }, listener: NoticeListener): void {
    if (run_id !== undefined) listener.onNotice(run_id);
    // A run that may not be watched may not be checked either, and the check reports it.
    if (channel !== undefined)
      listener.onOpen(
        async (watch, unwatch) => void (await this.post(`/v1/channel/${channel}`, { watch, unwatch }, true)),
      );
  }

  private post(path: string, body: object, background: boolean): Promise<string> {
    const headers = { 'content-type': 'application/json', ...tenantHeader(this.tenant) };
    return this.api.text({
      method: 'POST',
      path,
      headers,
      body: JSON.stringify(body),
      silence: RESPONSE_TIMEOUT,
      background,
    });
  }
}

function errorOf({ code, detail, run_attempt }: JsonObject): RunfeedError {
  return new RunfeedError(code as ErrorCode, String(detail), run_attempt === undefined ? {} : { run_attempt });
}
