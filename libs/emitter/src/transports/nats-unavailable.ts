// This module takes the place of nats.ts on platforms without TCP sockets, which keeps the NATS client out of their
// bundles. The `#nats-transport` entry of package.json chooses between the two.
import { RunfeedError } from '#libs/events';

export function connectToNats(): never {
  throw new RunfeedError('invalid_request', "A NATS URL needs Node, Bun or Deno. Here, use the server's HTTP URL.");
}
