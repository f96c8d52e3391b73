import { hasCode, messageOf, type EventFilter, type StoredEvent } from '#libs/events';
import type { Page } from '#libs/feed';
import type { Services } from '#libs/runtime';
import { insertDeadLetter } from '#libs/store';
import { messageId, SecretBox, signedHeaders, signingKey, typeFilter, type Sender } from '#libs/webhooks';
import { isDamage } from './damage.js';
import type { Lease } from './lease.js';
import { PageBudget } from './page-budget.js';

const JITTER = 0.1;
/** Waits after trouble on our side, which costs the event no attempt. */
const AFTER_OUTAGE = 1_000;
const AFTER_FAULT = 10_000;

interface Destination {
  url: URL;
  keys: Buffer[];
  wants: EventFilter;
}

/** Milliseconds until the lane is due again, or nothing to go on with it now. */
type Pause = number | undefined;

/** Sends a leased lane's events, one at a time and in order, and decides what follows each attempt. */
export class Courier {
  private readonly secrets: SecretBox;
  private readonly budget = new PageBudget();

  constructor(
    private readonly services: Services,
    private readonly sender: Sender,
  ) {
    this.secrets = new SecretBox(services.settings.encryptionKeys);
  }

  /** Gives the milliseconds until the lane is due again. Never rejects. */
  async deliver(lease: Lease): Promise<number> {
    try {
      return await this.sendPages(lease);
    } catch (error) {
      const { endpoint_id, run_id, cursor, target } = lease.lane;
      const facts = { webhook: endpoint_id, run_id, after: cursor, through: target, error: messageOf(error) };
      if (hasCode(error, 'history_gone')) {
        this.services.logger.error(facts, 'a webhook lane was closed: its events are no longer stored');
        lease.advance(target);
        return 0;
      }
      const outage = hasCode(error, 'unavailable');
      this.services.logger[outage ? 'warn' : 'error'](facts, 'cannot deliver webhooks; will retry');
      return outage ? AFTER_OUTAGE : AFTER_FAULT;
    }
  }

  private async sendPages(lease: Lease): Promise<number> {
    const { endpoint_id, run_id, cursor, target, url, types, sealed_secret } = lease.lane;
    const keys = [signingKey(this.secrets.open(sealed_secret, endpoint_id))];
    const destination = { url: new URL(url), keys, wants: typeFilter(types) };
    const pages = this.services.feed.history.pages(run_id, cursor, target);
    const read = async (): Promise<Page | undefined> => (lease.held ? (await pages.next()).value : undefined);
    let pause: Pause;
    while (pause === undefined) {
      pause = await this.budget.withPage(endpoint_id, read, async (page) =>
        page ? this.sendPage(lease, destination, page) : 0,
      );
    }
    return pause;
  }

  private async sendPage(lease: Lease, destination: Destination, { events }: Page): Promise<Pause> {
    for (const event of events) {
      const pause = this.isWanted(lease, destination, event) ? await this.send(lease, destination, event) : undefined;
      if (pause !== undefined) return pause;
      lease.advance(event.sequence);
      if (lease.turnIsOver) return 0;
    }
    return lease.lane.cursor < lease.lane.target ? undefined : 0;
  }

  private isWanted({ lane }: Lease, { wants }: Destination, event: StoredEvent): boolean {
    try {
      return wants(event);
    } catch (error) {
      if (!isDamage(error)) throw error;
      const facts = { webhook: lane.endpoint_id, run_id: lane.run_id, sequence: event.sequence };
      this.services.logger.error(facts, 'a damaged event was not sent');
      return false;
    }
  }

  private async send(lease: Lease, { url, keys }: Destination, event: StoredEvent): Promise<Pause> {
    const { logger, settings, store } = this.services;
    const { endpoint_id, run_id } = lease.lane;
    const { sequence } = event;
    const body = Buffer.from(event.json);
    const headers = signedHeaders(keys, messageId(endpoint_id, run_id, sequence), body);
    if (!lease.held) return 0;
    const outcome = await this.sender.send(url, headers, body, lease.signal);
    const attempt = lease.lane.attempts + 1;
    const facts = { webhook: endpoint_id, run_id, sequence, attempt, ...outcome };
    if (outcome.error === undefined) return void logger.debug(facts, 'a webhook was delivered');
    // We cut it off; that is not the endpoint's failure.
    if (lease.signal.aborted && outcome.status === undefined) return 0;

    const wait = settings.webhookRetrySchedule[attempt - 1];
    lease.failed(outcome.error);
    if (wait !== undefined) {
      logger.warn({ ...facts, retry_in: wait }, 'a webhook failed; will retry');
      return wait * 1000 * (1 + Math.random() * JITTER);
    }
    const failure = { attempts: attempt, last_error: lease.lane.last_error! };
    await insertDeadLetter(store, { endpoint_id, run_id, sequence, type: event.type, ...failure });
    logger.error(facts, 'a webhook used up its retries; it is in runfeed.webhook_dead_letters');
    return undefined;
  }
}
