/** Holds back `100 Continue` until a route reads the body, so that a refused request need not send one. */
import type { IncomingMessage, ServerResponse } from 'node:http';

const waiting = new WeakMap<IncomingMessage, ServerResponse>();

export function deferContinue(request: IncomingMessage, response: ServerResponse): void {
  waiting.set(request, response);
}

/** Sends `100 Continue` if the client waits for it, unless `check` throws. */
export function askForBody(request: IncomingMessage, check: () => void): void {
  const response = waiting.get(request);
  if (!response) return;
  waiting.delete(request);
  check();
  // Nest reads a route's parameters side by side with its body, and one of them may yet be refused.
  setImmediate(() => response.headersSent || response.writeContinue());
}
