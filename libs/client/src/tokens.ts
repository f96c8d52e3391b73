/** This module calls the app's `token` function, checks what it gives, and keeps the tokens until they are refused. */
import { ClientError } from './error.js';

const TIMEOUT_MS = 8_000;
const MOST_KEPT = 100;

export type TokenFunction = (runIds: string[]) => string | Promise<string>;

/** It keeps several, since streams of different runs would otherwise replace each other's token at every request. */
export class Tokens {
  /** Newest first, each with the runs that it was asked for. */
  #kept: { token: string; runIds: Set<string> }[] = [];
  readonly #tokenFor: TokenFunction;

  constructor(tokenFor: TokenFunction) {
    this.#tokenFor = tokenFor;
  }

  /** The one that is most likely to cover these runs. */
  find(runIds: string[]): string | undefined {
    return (this.#kept.find((kept) => runIds.every((runId) => kept.runIds.has(runId))) ?? this.#kept[0])?.token;
  }

  forget(token: string): void {
    this.#kept = this.#kept.filter((kept) => kept.token !== token);
  }

  /** A token that comes after the timeout is kept for the next request. */
  async renew(runIds: string[], signal?: AbortSignal): Promise<string> {
    let giveUp = (): void => undefined;
    const tooLate = new Promise<never>((_, reject) => {
      giveUp = () => reject(signal?.aborted ? (signal.reason as Error) : failed(`nothing in ${TIMEOUT_MS / 1_000} s`));
    });
    const timer = setTimeout(giveUp, TIMEOUT_MS);
    signal?.addEventListener('abort', giveUp);
    try {
      return await Promise.race([this.#call(runIds), tooLate]);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', giveUp);
    }
  }

  async #call(runIds: string[]): Promise<string> {
    const tokenFor = this.#tokenFor;
    const token = checked(await tokenFor(runIds));
    this.#kept = [{ token, runIds: new Set(runIds) }, ...this.#kept.slice(0, MOST_KEPT - 1)];
    return token;
  }
}

/** The message quotes only a web page, since other text may hold a secret. */
function checked(given: unknown): string {
  if (typeof given !== 'string') throw failed(`${given === null ? 'null' : typeof given}, not a string`);
  const token = given.trim();
  if (!token) throw failed('an empty string');
  if (token.startsWith('<')) throw failed(`a web page, not a token: ${token.replace(/\s+/g, ' ').slice(0, 80)}`);
  if (token.startsWith('{')) throw failed('JSON, not the token in it');
  if (/[^!-~]/.test(token)) throw failed('text with a space, a line break or a character that is not ASCII');
  return token;
}

function failed(what: string): ClientError {
  return new ClientError({ status: 0, code: 'token_failed', detail: `The token function gave ${what}.` });
}
