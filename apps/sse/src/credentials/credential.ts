/** Defines a credential, and checks what it may do. */
import type { IncomingMessage } from 'node:http';
import type { KeyRole } from '#libs/store';
import { DEFAULT_TENANT, checkRunId, hasLabels, RunfeedError, runKey, type RunKey, type RunState } from '#libs/events';

export const TOKEN_SCOPES = ['read', 'publish', 'cancel', 'answer', 'edit'] as const;
/** `manage` covers tokens, webhooks and whatever spans runs. No token has it. */
export type Scope = (typeof TOKEN_SCOPES)[number] | 'manage';

export const SCOPES_OF_ROLE: Record<KeyRole, readonly Scope[]> = {
  full: [...TOKEN_SCOPES, 'manage'],
  publish: ['publish'],
  read: ['read'],
};

export interface Credential {
  /** Names it in limits and logs without giving it away. */
  id: string;
  /** The tenant that the request acts in. */
  tenant: string;
  /** Whether it is a key from the settings, which may act in any tenant. */
  root?: boolean;
  /** Every key has one, and no token. */
  role?: KeyRole;
  /** Who holds it, as answers, cancels and messages record it. */
  actor?: string;
  scopes: readonly Scope[];
  /** The only runs it is good for. */
  runIds?: readonly string[];
  /** It is good only for runs that have all of these. */
  labels?: Record<string, string>;
  /** Unix milliseconds. */
  expiresAt?: number;
  /** Set on a request that is past its tenant's rate, and was let in only because it may end a run. */
  overRate?: RunfeedError;
  /** Set if it can be revoked while a request is open. */
  revocation?: Revocation;
}

export interface Revocation {
  isRevoked(): boolean;
  /** Tells when the answer may have changed. `onChange` gives the function that stops listening. */
  changes: { onChange(listener: () => void): () => void };
}

/** The guard leaves the credential on each request that it admits. */
export type SignedInRequest = IncomingMessage & { credential?: Credential };

/** The key of the run that a caller names. Checks the id. */
export function keyFor({ tenant }: Credential, runId: unknown): RunKey {
  return runKey(tenant, checkRunId(runId));
}

/** The tenant whose share of memory a request uses. */
export function tenantActing({ credential }: SignedInRequest): string {
  return credential?.tenant ?? DEFAULT_TENANT;
}

export function checkScope({ scopes }: Credential, scope: Scope): void {
  if (scopes.includes(scope)) return;
  const needed = scope === 'manage' ? 'a full API key' : `the "${scope}" scope`;
  throw new RunfeedError('forbidden', `This needs ${needed}; the credential has only: ${scopes.join(', ')}.`);
}

/** For what concerns the whole deployment. */
export function checkRoot(credential: Credential): void {
  if (credential.root && credential.role === 'full') return;
  throw new RunfeedError('forbidden', 'This needs a root key: one of those in RUNFEED_API_KEY.');
}

/** For a tenant that the request names. */
export function checkTenantAccess({ root, tenant }: Credential, named: string): void {
  if (root || tenant === named) return;
  throw new RunfeedError('forbidden', `This credential is not for tenant ${JSON.stringify(named)}.`);
}

/** Statistics span runs, so they take a key. */
export function checkStatsAccess({ role }: Credential): void {
  if (role !== 'full' && role !== 'read') throw new RunfeedError('forbidden', 'This needs a full or a read API key.');
}

/** `state` matters only to a token for labels, which is refused alike for an unknown run and somebody else's. */
export function authorizeRun(credential: Credential, scope: Scope, runId: string, state?: RunState): void {
  checkScope(credential, scope);
  const { runIds, labels = {} } = credential;
  if ((runIds?.includes(runId) ?? true) && hasLabels(state?.options?.labels, labels)) return;
  throw new RunfeedError('forbidden', `This token is not for run ${JSON.stringify(runId)}.`, { run_id: runId });
}

/** For what looks for runs by label. Gives the labels to look for: those asked for, within those of the token. */
export function authorizeLabels(
  credential: Credential,
  asked: Record<string, string> | undefined,
): Record<string, string> | undefined {
  checkScope(credential, 'read');
  if (credential.runIds) throw labelsRefused();
  return labelsWithin(credential, asked);
}

/** The same, for a caller that checks the scope and keeps to the token's runs. */
export function labelsWithin(
  { labels }: Credential,
  asked: Record<string, string> | undefined,
): Record<string, string> | undefined {
  const combined = labels ? { ...labels, ...asked } : asked;
  if (hasLabels(combined, labels ?? {})) return combined;
  throw labelsRefused();
}

function labelsRefused(): RunfeedError {
  return new RunfeedError('forbidden', 'This token is not for runs with these labels.');
}
