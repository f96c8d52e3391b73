/** This module checks that the role may use the schema, and may migrate it if that is due. */
import pg from 'pg';
import type { Finding } from '#libs/events';
import { pendingMigrations } from './migrate.js';
import type { Sql } from './sql.js';

interface Privileges {
  role: string;
  database: string;
  schemaExists: boolean;
  mayCreateSchema: boolean;
  mayUse: boolean;
  mayCreateTables: boolean;
  /** The tables on which the role lacks a privilege. */
  denied: string[];
}

export async function privilegeErrors(sql: Sql, schemaName: string): Promise<Finding[]> {
  const privileges = await selectPrivileges(sql, schemaName);
  const { role, database, denied } = privileges;
  const schema = pg.escapeIdentifier(schemaName);
  const lacks = (what: string, statement: string): Finding[] => [
    {
      severity: 'error',
      check: 'postgres-privileges',
      problem: `The role ${role} ${what}.`,
      remedy: `Have an administrator run: ${statement};`,
    },
  ];
  if (!privileges.schemaExists) {
    if (privileges.mayCreateSchema) return [];
    return lacks(
      `lacks CREATE on the database ${database}, and the schema ${schema} is missing`,
      `CREATE SCHEMA ${schema} AUTHORIZATION ${role}`,
    );
  }
  const grantSchema = `GRANT USAGE, CREATE ON SCHEMA ${schema} TO ${role}`;
  if (!privileges.mayUse) return lacks(`lacks USAGE on the schema ${schema}`, grantSchema);
  if (denied.length > 0) {
    return lacks(
      `lacks privileges on these tables of the schema ${schema}: ${denied.join(', ')}`,
      `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO ${role}`,
    );
  }
  if (!privileges.mayCreateTables && (await pendingMigrations(sql, schemaName)).length > 0)
    return lacks(`lacks CREATE on the schema ${schema}, which has migrations due`, grantSchema);
  return [];
}

async function selectPrivileges(sql: Sql, schema: string): Promise<Privileges> {
  // Given a list, has_table_privilege asks for any one of them, so each is asked for alone.
  const [privileges] = await sql.query<Privileges>(
    `SELECT quote_ident(current_user) AS role, quote_ident(current_database()) AS database,
            n.oid IS NOT NULL AS "schemaExists",
            has_database_privilege(current_database(), 'CREATE') AS "mayCreateSchema",
            has_schema_privilege(n.oid, 'USAGE') AS "mayUse",
            has_schema_privilege(n.oid, 'CREATE') AS "mayCreateTables",
            ARRAY(SELECT DISTINCT relname::text FROM pg_class c, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) AS privilege
                  WHERE relnamespace = n.oid AND relkind = 'r' AND NOT has_table_privilege(c.oid, privilege)
                    AND (relname <> 'migrations' OR privilege = 'SELECT')
                  ORDER BY 1) AS denied
     FROM (SELECT) AS one LEFT JOIN pg_namespace n ON nspname = $1`,
    [schema],
  );
  return privileges!;
}
