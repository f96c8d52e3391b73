import { text } from 'node:stream/consumers';
import { Api, runPath } from '#libs/api';
import { until } from './servers.js';
import { API_KEY } from './stack.js';

/** An ended run's envelopes as the stream spells them. Unlike fetch, this can ask for the runs `.` and `..`. */
export async function envelopesOf(url: string, runId: string): Promise<string[]> {
  const api = new Api(url, API_KEY);
  const read = async () => {
    const frames = await text(await api.open({ path: `${runPath(runId)}/stream` }));
    return /"type":"run\.(completed|failed|cancelled)"/.test(frames) && frames.match(/(?<=^data: ).*/gm);
  };
  return until(read, `the ending of run ${runId}`).finally(() => api.close());
}
