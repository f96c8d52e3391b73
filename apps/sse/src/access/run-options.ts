/** Checks the right to set the options that decide who reads a run: its labels and its webhook. */
import { hasLabels, idOf, RunfeedError, type RunKey, type RunOptions, type RunState } from '#libs/events';
import type { AppendRequest } from '#libs/log';
import type { CheckedEndpoint, EndpointRegistry } from '#libs/webhooks';
import { checkScope, type Credential } from '../credentials/credential.js';

/** Labels put a run into somebody's feed, so a token may only repeat those that the run has at the moment of the write. */
export function labelsGuard(credential: Credential, key: RunKey, options?: RunOptions): AppendRequest['guard'] {
  const labels = options?.labels;
  if (credential.role || !labels) return undefined;
  return (run) => {
    if (hasLabels(run?.state.options?.labels, labels)) return true;
    const message = "A token cannot add or change a run's labels. Set them with an API key or a publish key.";
    throw new RunfeedError('forbidden', message, { run_id: idOf(key) });
  };
}

/** Once a run has events, a new webhook takes a full key. Otherwise a publisher could read any run by way of one. */
export async function addRunWebhook(
  endpoints: EndpointRegistry,
  credential: Credential,
  { key, state }: { key: RunKey; state: RunState },
  endpoint: CheckedEndpoint,
): ReturnType<EndpointRegistry['createForRun']> {
  if (state.sequence > 0) {
    const existing = await endpoints.findForRun(key, endpoint);
    if (existing) return existing;
    checkScope(credential, 'manage');
  }
  return endpoints.createForRun(key, endpoint);
}
