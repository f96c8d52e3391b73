// This module resolves endpoints' names so that a slow one delays no other. Node's dns.lookup runs only two look-ups
// at once, on its thread pool, so the hosts file and DNS are asked directly first.
import type { LookupAddress } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import pLimit from 'p-limit';

/** The codes by which DNS says that it does not know a name, or that there is no DNS server. */
const UNKNOWN_TO_DNS = new Set(['ENOTFOUND', 'ENODATA', 'ECONNREFUSED', 'EREFUSED', 'EBADNAME']);

export interface NameSources {
  hostsFile(): Promise<string>;
  dns(hostname: string, family: 4 | 6): Promise<string[]>;
  /** It knows search domains and other name services too. */
  system(hostname: string): Promise<LookupAddress[]>;
}

function systemSources(): NameSources {
  const resolver = new Resolver({ timeout: 2_000, tries: 2 });
  return {
    hostsFile: () => readFile('/etc/hosts', 'utf8').catch(() => ''),
    dns: (hostname, family) => (family === 4 ? resolver.resolve4(hostname) : resolver.resolve6(hostname)),
    system: (hostname) => lookup(hostname, { all: true }),
  };
}

/** Connections that want a name at the same time share one look-up. Nothing is cached. */
export class NameResolver {
  private readonly pending = new Map<string, Promise<LookupAddress[]>>();
  /** Leaves a thread for the names of Postgres and NATS. */
  private readonly oneAtATime = pLimit(1);

  constructor(private readonly sources: NameSources = systemSources()) {}

  resolve(hostname: string): Promise<LookupAddress[]> {
    const found = this.pending.get(hostname) ?? this.find(hostname).finally(() => this.pending.delete(hostname));
    this.pending.set(hostname, found);
    return found;
  }

  private async find(hostname: string): Promise<LookupAddress[]> {
    const listed = addressesIn(await this.sources.hostsFile(), hostname);
    const addresses = listed.length > 0 ? listed : await this.askDns(hostname);
    if (addresses.length === 0) return this.oneAtATime(() => this.sources.system(hostname));
    return addresses.map((address) => ({ address, family: isIP(address) }));
  }

  /** Rejects if the name's servers fail or are slow, since the system's resolver would only wait for them again. */
  private async askDns(hostname: string): Promise<string[]> {
    const answers = await Promise.allSettled([this.sources.dns(hostname, 4), this.sources.dns(hostname, 6)]);
    const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
    const errors = answers.flatMap((answer) =>
      answer.status === 'rejected' ? [answer.reason as NodeJS.ErrnoException] : [],
    );
    const failure = errors.find(({ code }) => !UNKNOWN_TO_DNS.has(code ?? ''));
    if (failure && addresses.length === 0) throw failure;
    return addresses;
  }
}

function addressesIn(hostsFile: string, hostname: string): string[] {
  return hostsFile.split('\n').flatMap((line) => {
    const [address = '', ...names] = line.replace(/#.*/, '').trim().split(/\s+/);
    return isIP(address) && names.some((name) => name.toLowerCase() === hostname) ? [address] : [];
  });
}
