// This module writes the text that `runfeed up` prints when it is ready.
import type { Settings } from '#libs/runtime';

interface Banner {
  url: string;
  /** The settings as the user gave them. Secrets among them are not printed. */
  given: Settings;
  effective: Settings;
  directory: string | undefined;
}

export function banner({ url, given, effective, directory }: Banner): string {
  const key = given.apiKeys.length > 0 ? '$RUNFEED_API_KEY' : effective.apiKeys[0];
  const flags = directory ? '' : ` --url ${url}`;
  // A browser never sends the fragment, so the link's key reaches no server's or proxy's log.
  const signIn = given.apiKeys.length > 0 ? '' : `#key=${encodeURIComponent(key!)}`;
  return `
Runfeed is up. Ctrl-C stops it.

  Console   ${url}/${signIn}
  URL       ${url}
  API key   ${key}
  NATS      ${given.natsUrl ? '$NATS_URL' : effective.natsUrl}
  Postgres  ${given.databaseUrl ? '$DATABASE_URL' : effective.databaseUrl}
${directory ? `  Data      ${directory}\n` : ''}
Try it from another terminal, in this folder:

  npx runfeed demo${flags}
  npx runfeed tail hello${flags}
  curl ${url}/v1/runs/hello/events -H "Authorization: Bearer ${key}" \\
    -H 'Content-Type: application/json' -d '{"type":"text.delta","data":{"text":"Hello"}}'

`;
}
