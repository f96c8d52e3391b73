import type { Scope } from '../access/credential.js';
import { LIMITS } from '#libs/events';
import { integer, NAME, TEXT, type Schema, type Schemas } from './schema.js';

export interface Parameter {
  name: string;
  in: 'path' | 'query' | 'header';
  description: string;
  schema: Schema;
  required?: boolean;
}

export interface Reply {
  description: string;
  content?: Record<string, { schema: Schema }>;
}

export interface Operation {
  id: string;
  summary: string;
  description?: string;
  /** `any` takes every valid credential, and `none` needs none. */
  scope: Scope | 'any' | 'none';
  /** Those of the path are added by name. */
  parameters?: Parameter[];
  body?: { required: boolean; content: Record<string, { schema: Schema }> };
  /** The problem document is added as the default. */
  responses: Record<number, Reply>;
}

export interface Topic {
  name: string;
  description: string;
  schemas?: Schemas;
  /** By method and path, as in `GET /v1/runs`. */
  operations: Record<string, Operation>;
}

const parameterIn =
  (place: Parameter['in']) =>
  (name: string, schema: Schema, description: string): Parameter => ({ name, in: place, description, schema });

export const query = parameterIn('query');
export const header = parameterIn('header');
const path = parameterIn('path');

export const PATH_PARAMETERS = [
  path('runId', NAME, "The run's id: any printable characters, percent-encoded."),
  path('requestId', TEXT, "The question's `request_id`."),
  path('chatId', TEXT, "The chat's id in the AI SDK."),
  path('id', TEXT, "The endpoint's id."),
];

export const LIMIT = query('limit', integer(1, LIMITS.historyPage), 'The most items in a page.');
export const PAGING = [LIMIT, query('cursor', TEXT, 'The `next_cursor` of the page before.')];

export function json(description: string, schema: Schema): Reply {
  return { description, content: { 'application/json': { schema } } };
}

export function eventStream(description: string): Reply {
  return { description, content: { 'text/event-stream': { schema: TEXT } } };
}

export function body(schema: Schema, required = true): NonNullable<Operation['body']> {
  return { required, content: { 'application/json': { schema } } };
}
