/**
 * This module gives each namespace its own schema. Statements and migrations are written for the default one, as
 * `runfeed.events`, and are translated on their way to Postgres. Values travel as parameters, which stay untouched.
 */
import { createHash } from 'node:crypto';
import pg from 'pg';

const DEFAULT_SCHEMA = 'runfeed';
/** Postgres cuts a longer name short without an error. */
const LONGEST_NAME = 63;
const HASH_LENGTH = 20;

/** The first key of every advisory lock: "runf". Locks belong to the database, so each schema gets its own key. */
export const LOCK_KEY = `x'72756e66'`;

export function schemaOf(namespace?: string): string {
  if (!namespace) return DEFAULT_SCHEMA;
  const name = `${DEFAULT_SCHEMA}_${namespace}`;
  if (name.length <= LONGEST_NAME) return name;
  // No namespace holds a hyphen, so this cannot be the name of a shorter one.
  return `${name.slice(0, LONGEST_NAME - HASH_LENGTH - 1)}-${hashOf(name).slice(0, HASH_LENGTH)}`;
}

/** Gives the function that turns a statement for the default schema into one for `schema`. */
export function translatorFor(schema: string): (statement: string) => string {
  if (schema === DEFAULT_SCHEMA) return (statement) => statement;
  const prefix = `${pg.escapeIdentifier(schema)}.`;
  const lockKey = `x'${hashOf(schema).slice(0, 8)}'`;
  return (statement) => statement.replace(/\brunfeed\./g, () => prefix).replaceAll(LOCK_KEY, lockKey);
}

function hashOf(name: string): string {
  return createHash('sha256').update(name).digest('hex');
}
