// This module lists every format, and finds one by its name or by a record.
import { quote, RunfeedError } from '#libs/events';
import { agUi } from './front-ends/ag-ui/ag-ui.js';
import { agentflow } from './agents/agentflow.js';
import { agenticstar } from './agents/agenticstar.js';
import { aiSdk } from './front-ends/ai-sdk/ai-sdk.js';
import { dockrion } from './agents/dockrion.js';
import { everruns } from './agents/everruns.js';
import type { InputFormat } from './core/input/input-format.js';
import { useStream } from './front-ends/use-stream/use-stream.js';
import type { Format, OutputFormat } from './core/format.js';
import { powabase } from './agents/powabase.js';
import { anthropic } from './models/anthropic/anthropic.js';
import { gemini } from './models/gemini/gemini.js';
import { geminiInteractions } from './models/gemini-interactions/gemini-interactions.js';
import { bedrock } from './models/bedrock/bedrock.js';
import { cohere } from './models/cohere.js';
import { ollama } from './models/ollama.js';
import { openaiChat } from './models/openai-chat/openai-chat.js';
import { openaiResponses } from './models/openai-responses/openai-responses.js';
import { claudeCode } from './agents/claude-code.js';
import { codex } from './agents/codex.js';
import { langgraph } from './agents/langgraph/langgraph.js';
import { text } from './models/text.js';

/** The formats that can be both published and read. */
export const FORMATS: readonly Format[] = [dockrion, everruns, agentflow, agenticstar, powabase, aiSdk, agUi];

/** Every format that a run can be read in. It is marked pure, so that the emitter's bundle leaves it out. */
export const OUTPUT_FORMATS: readonly OutputFormat[] = /* @__PURE__ */ (FORMATS as readonly OutputFormat[]).concat(
  useStream,
);

/** The streams of models and coding agents, which are translated as they are published. */
export const INPUT_FORMATS: readonly InputFormat[] = [
  anthropic,
  openaiChat,
  openaiResponses,
  gemini,
  geminiInteractions,
  bedrock,
  cohere,
  ollama,
  claudeCode,
  codex,
  langgraph,
  text,
];

/** Names our own envelope. A publisher passes it to turn recognition off. */
export const NATIVE = 'native';

/** The format to read a run in; nothing for the native one. Throws on any other name. */
export function formatNamed(name: string | undefined): OutputFormat | undefined {
  const format = OUTPUT_FORMATS.find((candidate) => candidate.name === name);
  if (format || name === undefined || name === NATIVE) return format;
  throw unknownFormat(name, OUTPUT_FORMATS, inputFormatNamed(name) ? ', which can only be published' : '');
}

export function inputFormatNamed(name: string | undefined): InputFormat | undefined {
  return INPUT_FORMATS.find((candidate) => candidate.name === name);
}

/** Throws unless a body can be published in a format of that name. */
export function checkPublishFormat(name: string | undefined): void {
  if (name === undefined || name === NATIVE) return;
  const all = [...FORMATS, ...INPUT_FORMATS];
  if (!all.some((format) => format.name === name)) throw unknownFormat(name, all, '');
}

/** The input format that a record is surely of. */
export function recogniseInput(record: unknown, frame?: string): InputFormat | undefined {
  return INPUT_FORMATS.find((format) => format.recognise(record, frame) === 'surely');
}

function unknownFormat(name: string, known: readonly { name: string }[], remark: string): RunfeedError {
  const names = [NATIVE, ...known.map((format) => format.name)].join(', ');
  return new RunfeedError('invalid_request', `"format" must be one of ${names}; got ${quote(name)}${remark}.`);
}
