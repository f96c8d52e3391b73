// This module holds the connection to Runfeed. Whatever goes wrong with it is a warning, and never the command's problem.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Feed } from '#libs/emitter';
import { checkRunOptions, messageOf } from '#libs/events';
import { pairsFlag } from '../client/flags.js';
import { connectionOptions, type Connection, type ConnectionFlags } from '../connection.js';
import type { ModelCall } from './model-call.js';
import { warn } from './notes.js';
import type { RecordedRun } from './recorded-run.js';
import type { ToolCall } from './requests/index.js';

/** Milliseconds for each stage of closing. */
const CLOSE_TIMEOUT = 2_000;
/** Calls that wait for Runfeed cost memory even when their copies are dropped. */
const MAX_RECORDINGS = 5_000;

export interface RecorderFlags extends ConnectionFlags {
  label?: string[];
}

export class Recorder {
  readonly labels: Record<string, string> | undefined;
  private readonly connection: Connection;
  private readonly recordings = new Set<Promise<unknown>>();
  private connecting: Promise<Feed | undefined> | undefined;

  constructor(
    flags: RecorderFlags,
    private readonly runNamed: (id: string) => RecordedRun | undefined,
  ) {
    this.connection = connectionOptions(flags);
    this.labels = flags.label && pairsFlag('--label', flags.label);
    checkRunOptions({ labels: this.labels });
  }

  /** The run's page in the console. */
  linkTo(runId: string): string {
    const { url, tenant } = this.connection;
    return `${url.replace(/\/\/[^/]*@/, '//')}/${tenant ? `?tenant=${tenant}` : ''}#/runs/${encodeURIComponent(runId)}`;
  }

  /** Gives nothing if Runfeed is away or refuses the key. The next call then tries again. */
  feed(): Promise<Feed | undefined> {
    return (this.connecting ??= connect({
      ...this.connection,
      maxBufferBytes: 32 * 1024 * 1024,
      handlers: (event) => {
        if (event.type !== 'tool.started') return;
        const call = event.data as unknown as ToolCall & { tool_call_id: string };
        this.runNamed(event.run_id)?.openTools.add(call.tool_call_id, call, event.context?.span_id);
      },
      onError: (error, runId) => warn(`Run ${runId} is not recorded in full. ${error.message}`),
      onWarning: ({ detail }) => warn(detail),
      onRetry: (error, _runId, attempt) => attempt === 3 && warn(`Recording waits for Runfeed. ${error.message}`),
    }).catch((error: unknown) => {
      warn(`Model calls are not recorded until Runfeed can be reached. ${messageOf(error)}`);
      return (this.connecting = undefined);
    }));
  }

  record(call: ModelCall, work: (feed: Feed) => Promise<unknown>): void {
    if (this.recordings.size >= MAX_RECORDINGS) {
      warn('Model calls are not recorded, because Runfeed does not keep up.');
      return call.drop();
    }
    const recording: Promise<unknown> = this.feed()
      .then((feed) => feed && work(feed))
      .catch((error: unknown) => warn(`A model call was not recorded. ${messageOf(error)}`))
      .finally(() => (call.drop(), this.recordings.delete(recording)));
    this.recordings.add(recording);
  }

  /** Lets the calls finish, calls `last`, and sends what is left. It gives up soon. */
  async close(last?: () => void): Promise<void> {
    const timeout = sleep(CLOSE_TIMEOUT, undefined);
    const feed = await Promise.race([this.connecting, timeout]);
    await Promise.race([Promise.all(this.recordings), timeout]);
    last?.();
    if (!feed && this.connecting) return warn('The rest was not recorded, because Runfeed does not answer in time.');
    const closed = feed?.close(CLOSE_TIMEOUT).catch((error: Error) => {
      if (error.name === 'FlushTimeoutError') warn(`The last events were not recorded. ${error.message}`);
    });
    await Promise.race([closed, sleep(CLOSE_TIMEOUT + 100)]);
  }
}
