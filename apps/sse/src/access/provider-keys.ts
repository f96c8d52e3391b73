/** Holds the public keys of the app's identity provider. */
import { setTimeout as sleep } from 'node:timers/promises';
import { createRemoteJWKSet, errors, type CryptoKey, type JWSHeaderParameters } from 'jose';
import { messageOf, RunfeedError } from '#libs/events';
import type { Logger } from '#libs/runtime';

/** How long a key that the provider has withdrawn may still be trusted. */
const REFRESH_INTERVAL = 60_000;
/** Anybody can name an unknown key, so that must not make Runfeed flood the provider. */
const LEAST_FETCH_INTERVAL = 1_000;

/** Keeps the keys that it has for as long as the provider is down, which jose's own refreshing would not. */
export class ProviderKeys {
  private readonly keys: ReturnType<typeof createRemoteJWKSet>;
  private readonly timer: NodeJS.Timeout;
  private fetching: Promise<boolean> | undefined;
  private fetchedAt = -Infinity;

  constructor(
    url: string,
    private readonly logger: Logger,
  ) {
    this.keys = createRemoteJWKSet(new URL(url), { cacheMaxAge: Infinity, cooldownDuration: Infinity });
    this.timer = setInterval(() => void this.refresh(), REFRESH_INTERVAL).unref();
    void this.refresh();
  }

  /** An unknown key may be a new one, so it is refused only after the provider has been asked. */
  async find(header: JWSHeaderParameters): Promise<CryptoKey> {
    try {
      if (this.keys.fresh) return await this.keys(header);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
    }
    if (await this.refresh()) return this.keys(header);
    const message =
      "The JWT's key is not known yet, and the identity provider (RUNFEED_JWKS_URL) does not give its keys.";
    throw new RunfeedError('unavailable', message);
  }

  close(): void {
    clearInterval(this.timer);
  }

  /** Gives whether the provider answered. Callers share one request. */
  private refresh(): Promise<boolean> {
    return (this.fetching ??= this.fetch().finally(() => (this.fetching = undefined)));
  }

  private async fetch(): Promise<boolean> {
    const wait = this.fetchedAt + LEAST_FETCH_INTERVAL - performance.now();
    if (wait > 0) await sleep(wait);
    this.fetchedAt = performance.now();
    try {
      await this.keys.reload();
      return true;
    } catch (error) {
      this.logger.warn({ error: messageOf((error as Error).cause ?? error) }, 'cannot get keys from RUNFEED_JWKS_URL');
      return false;
    }
  }
}
