import { quote, RunfeedError } from '#libs/events';
import { agUi } from './ag-ui.js';
import { agentflow } from './agentflow.js';
import { agenticstar } from './agenticstar.js';
import { aiSdk } from './ai-sdk.js';
import { dockrion } from './dockrion.js';
import { everruns } from './everruns.js';
import type { Format } from './format.js';
import { powabase } from './powabase.js';

export const FORMATS: readonly Format[] = [dockrion, everruns, agentflow, agenticstar, powabase, aiSdk, agUi];

/** Names our own envelope. A publisher passes it to turn recognition off. */
export const NATIVE = 'native';

/** Nothing for the native format. Throws on an unknown name. */
export function formatNamed(name: string | undefined): Format | undefined {
  const format = FORMATS.find((candidate) => candidate.name === name);
  if (format || name === undefined || name === NATIVE) return format;
  const names = [NATIVE, ...FORMATS.map((known) => known.name)].join(', ');
  throw new RunfeedError('invalid_request', `"format" must be one of ${names}; got ${quote(name)}.`);
}
