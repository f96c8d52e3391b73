export type ModelFormat = 'anthropic' | 'openai-chat' | 'openai-responses' | 'gemini' | 'ollama';

// Only the end of a path is matched, since a base URL may have any prefix.
const ROUTES: [RegExp, ModelFormat][] = [
  [/\/(v1|anthropic)\/messages$/, 'anthropic'],
  [/\/chat\/completions$/, 'openai-chat'],
  [/\/responses$/, 'openai-responses'],
  [/(:|%3A)(generateContent|streamGenerateContent)$/i, 'gemini'],
  [/\/api\/(chat|generate)$/, 'ollama'],
];

/** The format of a model call, or undefined for any other route. */
export function formatOf(method: string, path: string): ModelFormat | undefined {
  if (method.toUpperCase() !== 'POST') return undefined;
  const route = path.replace(/\/?(\?.*)?$/, '');
  return ROUTES.find(([pattern]) => pattern.test(route))?.[1];
}
