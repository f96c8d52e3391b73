// This module gives a command an HTTP client for the server that its flags name.
import { Api } from '#libs/api';
import { DEFAULT_TENANT, hasCode, messageOf } from '#libs/events';
import { connectionOptions, type Connection, type ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';

/** Checks server and key first, so that a mistake in either is reported at once and not retried. */
export async function withApi(
  flags: ConnectionFlags,
  work: (api: Api, connection: Connection) => Promise<void>,
): Promise<void> {
  const connection = connectionOptions(flags);
  const api = new Api(connection.url, connection.apiKey, connection.tenant);
  try {
    const { tenant } = await api
      .json({ path: '/v1/whoami' })
      .catch((error: unknown) => Promise.reject(withAdvice(error, connection)));
    // An older server ignores the header, and would act on the runs of the default tenant.
    if (tenant === undefined && (connection.tenant ?? DEFAULT_TENANT) !== DEFAULT_TENANT) {
      throw new CommandError(`The server at ${connection.url} is too old to know tenants.`);
    }
    await work(api, connection);
  } finally {
    api.close();
  }
}

function withAdvice(error: unknown, { url, apiKey }: Connection): unknown {
  if (hasCode(error, 'unavailable')) return new CommandError(`${messageOf(error)} ${connectionAdvice(error)}`);
  if (hasCode(error, 'not_found')) return new CommandError(`There is no Runfeed API at ${url}.`);
  if (apiKey || !hasCode(error, 'unauthorized')) return error;
  return new CommandError(`${url} needs an API key: pass --api-key or set RUNFEED_API_KEY.`);
}

/** A server whose certificate was refused is running, so it needs other advice than one that is away. */
function connectionAdvice(error: unknown): string {
  const certificateRefused = error instanceof Error && /certificate/.test(messageOf(error.cause));
  return certificateRefused
    ? 'Check its certificate. To trust your own certificate authority, set NODE_EXTRA_CA_CERTS.'
    : 'Is `runfeed up` running?';
}
