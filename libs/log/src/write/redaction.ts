// This module applies a tenant's redaction rules to a request, and brings the rules to writers that have no database.
import { hasCode, RunfeedError, type DraftOrPack } from '#libs/events';
import type { Redactor } from '#libs/redaction';
import { unavailable } from '../nats/broker.js';
import type { Calls } from '../nats/calls.js';
import { isPaused, type StreamInfo, type Streams } from '../storage/streams.js';
import type { AppendRequest } from './append-request.js';

/** Milliseconds after which fetched rules are fetched again, and after which a write waits for that. */
const REFRESH_AFTER = 2_000;
const STALE_AFTER = 4_000;

/** Gives nothing for a tenant that has no rules. */
export type RedactorOf = (tenant: string) => Redactor | undefined;

interface Fetched {
  redactor?: Redactor;
  at: number;
  fetching?: Promise<void>;
}

/**
 * An app has the rules, and serves them. An emitter on NATS fetches them before it writes. The first stream's metadata
 * says whether there are any, so that an emitter needs no app if there are none, and waits for one if there are.
 */
export class Redaction {
  private readonly fetched = new Map<string, Fetched>();
  private redactorOf: RedactorOf = (tenant) => this.fetched.get(tenant)?.redactor;

  constructor(
    private readonly streams: Streams,
    private readonly calls: Calls,
  ) {}

  /** Every part of a request that can become an event goes through here. Offsets still count what was sent. */
  apply(tenant: string, request: AppendRequest): AppendRequest {
    const redactor = this.redactorOf(tenant);
    if (!redactor) return request;
    const redact = (events: readonly DraftOrPack[]): DraftOrPack[] => events.map((event) => redactor.event(event));
    const { events, takeover, idempotency } = request;
    const measure = idempotency?.measure;
    return {
      ...request,
      redacted: true,
      events: redact(events),
      takeover: takeover && {
        ...takeover,
        data: redactor.value(takeover.data),
        context: redactor.value(takeover.context),
      },
      idempotency: measure
        ? { ...idempotency, measure: { size: measure.size, after: (skipped) => redact(measure.after(skipped)) } }
        : idempotency,
    };
  }

  /** For an app. It answers emitters until the returned function is called. */
  serve(redactorOf: RedactorOf, catchUp: () => Promise<void>): () => void {
    this.redactorOf = redactorOf;
    return this.calls.serve('redaction', async ({ tenant }) => {
      await catchUp();
      return { rules: redactorOf(String(tenant))?.rules ?? [] };
    });
  }

  /** Marks the log as having rules, for good. */
  async announce(): Promise<void> {
    const info = await this.firstStream();
    // Changing a paused stream could undo what the persister does to it at the same moment.
    if (hasRules(info) || isPaused(info)) return;
    await this.streams.update(info, { metadata: { ...info.config.metadata, runfeed_redacts: 'true' } });
  }

  /** For an emitter, before each write. It rejects if there may be rules that it has never had. */
  async fetch(tenant: string): Promise<void> {
    const known = this.fetched.get(tenant) ?? { at: -Infinity };
    const age = performance.now() - known.at;
    if (age < REFRESH_AFTER) return;
    this.fetched.set(tenant, known);
    known.fetching ??= this.refresh(tenant, known).finally(() => (known.fetching = undefined));
    if (age < STALE_AFTER) known.fetching.catch(() => undefined);
    else await known.fetching;
  }

  private async refresh(tenant: string, known: Fetched): Promise<void> {
    const at = performance.now();
    const info = await this.firstStream().catch((error: unknown) => Promise.reject(unavailable(error)));
    try {
      const { rules } = hasRules(info)
        ? await this.calls.call<{ rules: string[] }>('redaction', { tenant })
        : { rules: [] };
      if (rules.length === 0) known.redactor = undefined;
      else if (JSON.stringify(rules) !== JSON.stringify(known.redactor?.rules))
        known.redactor = new (await import('#libs/redaction').catch(explainMissingPackages)).Redactor(rules);
    } catch (error) {
      // While every app is down, no rule can change either.
      if (!known.redactor || !hasCode(error, 'unavailable')) throw error;
    }
    known.at = at;
  }

  private firstStream(): Promise<StreamInfo> {
    return this.streams.info(this.streams.events[0]!);
  }
}

/** They are optional for an agent, since most publish over HTTP. */
function explainMissingPackages(cause: unknown): never {
  const message =
    'This tenant has redaction rules, which an emitter on NATS applies itself. Use the HTTP URL, or run: ' +
    'npm install re2js@2 @secretlint/secretlint-rule-preset-recommend@12';
  throw new RunfeedError('invalid_request', message, {}, { cause });
}

function hasRules({ config }: StreamInfo): boolean {
  return config.metadata?.runfeed_redacts === 'true';
}
