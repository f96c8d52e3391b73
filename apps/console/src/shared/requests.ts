// This module holds the hooks that poll the API and send a user's actions to it.
import { useEffect, useLayoutEffect, useState } from 'preact/hooks';
import { ClientError } from '#libs/client';
import { useSession } from '../session.js';

const POLL_INTERVAL = 1_500;

export interface Page<Item> {
  data: Item[];
  next_cursor: string | null;
}

export interface Polled<Data> {
  data?: Data;
  /** Where `data` came from: an earlier path, until the present one has answered. */
  dataPath?: string;
  error?: string;
  /** Of the answer that `error` tells of. */
  status?: number;
  refresh(this: void): void;
}

export interface Action {
  busy: boolean;
  error?: string;
  run(work: () => Promise<unknown>): void;
}

/**
 * Keeps a route's answer fresh while the tab is visible. The last one stays through an outage, and while there is no
 * path. A new path is first asked for after `delay`.
 */
export function usePoll<Data>(path: string | undefined, interval = POLL_INTERVAL, delay = 0): Polled<Data> {
  const { client, signOut } = useSession();
  const [state, setState] = useState<Omit<Polled<Data>, 'refresh'>>({});
  const [round, setRound] = useState(0);
  useEffect(() => {
    if (path === undefined) return;
    let stopped = false;
    let timer: number | undefined;
    const load = async (): Promise<void> => {
      try {
        const data = await client.request<Data>('GET', path);
        if (!stopped) setState({ data, dataPath: path });
      } catch (error) {
        if (stopped) return;
        const status = error instanceof ClientError ? error.status : 500;
        if (status === 401) return signOut(explain(error));
        setState(({ data, dataPath }) => ({
          dataPath,
          data: status >= 500 || status === 429 ? data : undefined,
          error: explain(error),
          status,
        }));
      }
      if (!stopped) schedule();
    };
    const schedule = (): void => {
      timer = setTimeout(() => (document.hidden ? schedule() : void load()), interval);
    };
    if (delay) timer = setTimeout(() => void load(), delay);
    else void load();
    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  }, [client, path, interval, delay, round]);
  return { ...state, refresh: () => setRound((before) => before + 1) };
}

const actions = new EventTarget();

/** Its error stays until any action begins or the page changes. */
export function useAction(): Action {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  useLayoutEffect(() => {
    if (!state.error) return;
    const clear = (): void => setState(({ busy }) => ({ busy }));
    const listening = new AbortController();
    actions.addEventListener('begin', clear, { signal: listening.signal });
    addEventListener('hashchange', clear, { signal: listening.signal });
    return () => listening.abort();
  }, [state]);
  const run = (work: () => Promise<unknown>): void => {
    actions.dispatchEvent(new Event('begin'));
    setState({ busy: true });
    work().then(
      () => setState({ busy: false }),
      (error: unknown) => setState({ busy: false, error: explain(error) }),
    );
  };
  return { ...state, run };
}

/** Leaves out what is empty. */
export function queryOf(parameters: [name: string, value: string | number | undefined][]): string {
  return String(
    new URLSearchParams(parameters.filter(([, value]) => value).map(([name, value]) => [name, `${value}`])),
  );
}

export function explain(error: unknown): string {
  if ((error as Error).name === 'TimeoutError') return 'The server does not answer.';
  return error instanceof TypeError ? `Cannot reach the server: ${error.message}` : (error as Error).message;
}
