export type { Input } from './entries.js';
export { RequestHistory } from './history.js';
export { formatOf, type ModelFormat } from './routes.js';
export { lastToolCalls, type ToolCall } from './tool-calls.js';
