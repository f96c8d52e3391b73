// This module registers and updates webhook endpoints in Postgres.
import { createHash, randomBytes } from 'node:crypto';
import { idOf, isName, isObject, keyText, quote, RunfeedError, runKey, tenantOf, type RunKey } from '#libs/events';
import type { Settings } from '#libs/runtime';
import {
  ALL_TENANTS,
  insertEndpoint,
  listEndpoints,
  selectEndpoint,
  updateEndpoint,
  type EndpointRow,
  type Store,
} from '#libs/store';
import type { RunLog } from '#libs/log';
import { AddressGuard } from './address-guard.js';
import { checkCombination, checkFields, DEFAULT_FIELDS, type EndpointFields } from './endpoint-fields.js';
import { newSecret, rotated, SecretVault } from './endpoint-secrets.js';
import { mayManage, ownerFor, type Caller } from './ownership.js';

export type CheckedEndpoint = Omit<EndpointFields, 'secret'> & { secret?: string };

/** The secret is absent if the run had this webhook already. */
export interface RunWebhook {
  id: string;
  secret?: string;
}

export interface Rotation {
  /** The endpoint had this secret already, as it has when a rotation is sent again. */
  unchanged?: boolean;
  /** When the one before it stops signing. Null if it is unchanged, and no other signs. */
  previous_expires_at: Date | null;
}

/** Creates and changes endpoints, for the HTTP API and for emitters that know only NATS. */
export class EndpointRegistry {
  readonly guard: AddressGuard;
  readonly vault: SecretVault;

  constructor(
    settings: Settings,
    private readonly log: RunLog,
    private readonly store: Store,
  ) {
    this.guard = new AddressGuard(settings.webhookAllowCidrs);
    this.vault = new SecretVault(settings.encryptionKeys);
  }

  /** Takes a bare URL too. */
  check(given: unknown): CheckedEndpoint {
    const fields = checkFields(typeof given === 'string' ? { url: given } : given, this.guard);
    if (fields.url === undefined) throw new RunfeedError('invalid_request', 'A webhook needs a "url".');
    const endpoint = { ...DEFAULT_FIELDS, ...fields, url: fields.url };
    checkCombination(endpoint);
    return endpoint;
  }

  async create(caller: Caller, given: unknown): Promise<{ row: EndpointRow; secret: string }> {
    const [allTenants, fields] = splitOwner(given);
    const tenant = ownerFor(caller, allTenants);
    const { row, secret } = await this.insert(
      `wh_${randomBytes(12).toString('hex')}`,
      tenant,
      this.check(fields),
      false,
    );
    return { row: row!, secret };
  }

  /** Its id follows from the run and the URL, so a retry makes no second one. */
  async createForRun(key: RunKey, fields: CheckedEndpoint): Promise<RunWebhook> {
    const id = idForRun(key, fields);
    const { row, secret } = await this.insert(id, tenantOf(key), { ...fields, run_id: idOf(key) }, true);
    return row ? { id, secret } : { id };
  }

  /** The endpoint that `createForRun` made for this run and URL, if it did. */
  async findForRun(key: RunKey, fields: CheckedEndpoint): Promise<RunWebhook | undefined> {
    const id = idForRun(key, fields);
    return (await selectEndpoint(this.store, id)) ? { id } : undefined;
  }

  /** Another tenant's endpoint looks like none. An endpoint never changes hands, so its id may be trusted after this. */
  async find(caller: Caller, id: string): Promise<EndpointRow> {
    const row = await selectEndpoint(this.store.forTenant(caller.tenant), checkEndpointId(id));
    return row && mayManage(caller, row) ? row : endpointNotFound(id);
  }

  async change({ id, tenant }: EndpointRow, given: unknown): Promise<EndpointRow> {
    const [allTenants, fields] = splitOwner(given);
    if (allTenants !== undefined && (allTenants ?? false) !== (tenant === ALL_TENANTS))
      throw new RunfeedError('invalid_request', '"all_tenants" cannot be changed. Create another endpoint.');
    const { headers, secret, run_id, ...rest } = checkFields(fields, this.guard);
    const options = { ...rest, ...(run_id !== undefined && { run_id: keyIn(tenant, run_id) }) };
    if (secret) throw new RunfeedError('invalid_request', 'A secret is changed with POST /v1/webhooks/{id}/rotate.');
    return this.update(id, (row) => {
      checkCombination({ ...row, ...options });
      return { ...options, ...(headers && { sealed: this.vault.seal(id, { ...this.vault.open(row), headers }) }) };
    });
  }

  /** It also revives an endpoint whose encryption key is gone, without its headers. */
  async rotate(id: string, secret: string, until: number, now: number): Promise<Rotation> {
    let unchanged = false;
    const row = await this.update(id, (stored) => {
      const before = this.vault.tryOpen(stored);
      unchanged = before?.secret === secret;
      return { sealed: this.vault.seal(id, rotated(before, secret, until, now)) };
    });
    if (!unchanged) return { previous_expires_at: new Date(until) };
    const [previous] = this.vault.open(row).retiring;
    return { unchanged, previous_expires_at: previous ? new Date(previous[1]) : null };
  }

  /** Encrypts everything anew under the first key, so that the others can be dropped. */
  async reseal(): Promise<void> {
    for (
      let rows, after;
      (rows = await listEndpoints(this.store, { all: true, after, limit: 500 })).length > 0;
      after = rows.at(-1)!.id
    ) {
      for (const { id } of rows.filter((row) => this.vault.isStale(row))) {
        await updateEndpoint(this.store, id, (row) => ({ sealed: this.vault.seal(id, this.vault.open(row)) }));
      }
    }
  }

  private async insert(
    id: string,
    tenant: string,
    fields: CheckedEndpoint,
    temporary: boolean,
  ): Promise<{ row?: EndpointRow; secret: string }> {
    const { headers, secret = newSecret(), ...options } = fields;
    const sealed = this.vault.seal(id, { secret, retiring: [], headers });
    const endpoint = { ...options, id, tenant, run_id: keyIn(tenant, options.run_id), sealed, temporary };
    const row = await insertEndpoint(this.store, endpoint, () => this.log.ends());
    return { row, secret };
  }

  private async update(id: string, change: Parameters<typeof updateEndpoint>[2]): Promise<EndpointRow> {
    return (await updateEndpoint(this.store, checkEndpointId(id), change)) ?? endpointNotFound(id);
  }
}

export function checkEndpointId(id: string): string {
  return isName(id) ? id : endpointNotFound(id);
}

export function endpointNotFound(id: string): never {
  throw new RunfeedError('not_found', `There is no webhook ${quote(id)}.`);
}

/** Gives `all_tenants`, which a run's own webhook does not take, and the other fields. */
function splitOwner(given: unknown): [allTenants: unknown, fields: unknown] {
  if (!isObject(given)) return [undefined, given];
  const { all_tenants, ...fields } = given;
  return [all_tenants, fields];
}

function keyIn(tenant: string, runId: string | null): RunKey | null {
  if (runId === null) return null;
  if (tenant !== ALL_TENANTS) return runKey(tenant, runId);
  throw new RunfeedError('invalid_request', 'A run is one tenant\'s, so "run_id" cannot go with "all_tenants".');
}

function idForRun(key: RunKey, { url }: CheckedEndpoint): string {
  return `wh_${createHash('sha256')
    .update(`${keyText(key)}\n${url}`)
    .digest('hex')
    .slice(0, 24)}`;
}
