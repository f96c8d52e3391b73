import { RunfeedError } from '#libs/events';

export const TOKEN_SCOPES = ['read', 'publish', 'cancel', 'answer'] as const;
/** `manage` covers tokens, webhooks and whatever spans runs. No token has it. */
export type Scope = (typeof TOKEN_SCOPES)[number] | 'manage';

export interface Credential {
  /** Names it in limits and logs without giving it away. */
  id: string;
  scopes: readonly Scope[];
  /** The one run it is good for. */
  runId?: string;
  /** Unix milliseconds. */
  expiresAt?: number;
}

export function authorize(credential: Credential, scope: Scope, runId: string | undefined): void {
  if (!credential.scopes.includes(scope)) {
    const needed = scope === 'manage' ? 'a full API key' : `the "${scope}" scope`;
    throw new RunfeedError(
      'forbidden',
      `This needs ${needed}; the credential has only: ${credential.scopes.join(', ')}.`,
    );
  }
  if (credential.runId !== undefined && credential.runId !== runId) {
    throw new RunfeedError('forbidden', `This token is only for run ${JSON.stringify(credential.runId)}.`);
  }
}
