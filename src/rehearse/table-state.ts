/** What a table of the scratch database is like just before a statement works on it, and the SQL that finds out. */

import type { Connection } from "../server/connection.ts";
import { Errno } from "../server/errno.ts";
import { literal, PATIENT_SELECT, quoteObject } from "../sql/quote.ts";
import type { ObjectName } from "../sql/text.ts";

export interface TableState {
  /** Null where no application can write: the table is temporary, or does not exist. */
  engine: string | null;
  /** RANGE, HASH and so on. */
  partitioning: string | null;
  /** Of the scratch database. Null if it could not be read, as under a LOCK TABLES that gives it an alias. */
  hasRows: boolean | null;
}

/** An expression for each field. Columns are qualified, since a procedure's variable of that name would hide them. */
export function stateSql(table: ObjectName): Record<keyof TableState, string> {
  const schema = table.database === undefined ? "DATABASE()" : literal(table.database);
  const where = `x WHERE x.table_schema = ${schema} AND x.table_name = ${literal(table.name)}`;
  return {
    engine: `(SELECT MAX(x.engine) FROM information_schema.tables ${where} AND x.table_type <> 'TEMPORARY')`,
    partitioning: `(SELECT MAX(x.partition_method) FROM information_schema.partitions ${where})`,
    hasRows: `IF(EXISTS (SELECT 1 FROM ${quoteObject(table)}), 1, 0)`,
  };
}

/** Asks the migration's own connection, which sees its uncommitted rows and does not wait for its locks. */
export async function readState(session: Connection, table: ObjectName): Promise<TableState> {
  const sql = stateSql(table);
  const queries = [
    `${PATIENT_SELECT} ${sql.engine}, ${sql.partitioning} LIMIT 1`,
    `${PATIENT_SELECT} ${sql.hasRows} LIMIT 1`,
  ];
  let { results, error } = await session.send(queries);
  // MySQL 5.7 does not know the hint that lifts max_join_size.
  if (error?.errno === Errno.TooBigSelect) {
    await session.query("SET sql_big_selects = 1");
    ({ results, error } = await session.send(queries));
    await session.query("SET sql_big_selects = 0");
  }
  const [catalog, rows] = results.map((result) => result.rows[0]);
  if (!catalog) throw error;
  return { engine: catalog[0] ?? null, partitioning: catalog[1] ?? null, hasRows: rows ? rows[0] === "1" : null };
}
