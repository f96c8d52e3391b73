// This module notices that a run of an open chat was deleted, which no stream announces once the run has ended.
import { useEffect, useRef } from 'preact/hooks';
import { ClientError } from '#libs/client';
import { summaryPath } from '../runs/run-status.js';
import { useSession } from '../session.js';

const CHECKS_PER_POLL = 3;

/** With each new list of the chat's newest runs, asks for a few of the shown runs that it lacks, each in its turn. */
export function useDeletions(shown: string[], listed: { run_id: string }[] | undefined, onDeleted: () => void): void {
  const { client } = useSession();
  const checked = useRef(new Set<string>());
  useEffect(() => {
    if (!listed) return;
    const missing = [...new Set(shown)].filter((runId) => !listed.some(({ run_id }) => run_id === runId));
    if (missing.every((runId) => checked.current.has(runId))) checked.current.clear();
    for (const runId of missing.filter((each) => !checked.current.has(each)).slice(-CHECKS_PER_POLL)) {
      checked.current.add(runId);
      client.request('GET', summaryPath(runId)).catch((error: unknown) => {
        if (error instanceof ClientError && (error.status === 404 || error.status === 410)) onDeleted();
      });
    }
  }, [client, listed]);
}
