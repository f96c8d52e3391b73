import { quote, RunfeedError } from '#libs/events';
import { agUi } from './front-ends/ag-ui.js';
import { agentflow } from './agents/agentflow.js';
import { agenticstar } from './agents/agenticstar.js';
import { aiSdk } from './front-ends/ai-sdk.js';
import { dockrion } from './agents/dockrion.js';
import { everruns } from './agents/everruns.js';
import type { Format } from './core/format.js';
import { powabase } from './agents/powabase.js';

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
