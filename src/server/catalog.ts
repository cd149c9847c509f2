/** Small questions to the server about tables: their size, keys, columns and definitions. */

import { literal, quoteObject } from "../sql/quote.ts";
import type { ObjectName } from "../sql/text.ts";
import type { Connection } from "./connection.ts";
import { OUTWAIT_LOCKS } from "./facts.ts";

export interface TableFacts {
  name: string;
  isView: boolean;
  engine: string | null;
  /** The server's estimate. */
  rows: number;
  bytes: number;
}

export interface KeyColumn {
  name: string;
  type: string;
  charset: string | null;
  collation: string | null;
  descending: boolean;
  /** ON UPDATE CURRENT_TIMESTAMP, or generated. */
  changesByItself: boolean;
}

/** MySQL otherwise answers with figures that are up to a day old. */
export const FRESH_STATISTICS = "SET sql_quote_show_create = 1 /*!80003 , information_schema_stats_expiry = 0 */";

/** Tables, views and sequences. */
export async function listTables(connection: Connection, database: string, only?: string): Promise<TableFacts[]> {
  const rows = await connection.query(
    FRESH_STATISTICS,
    `SELECT table_name, table_type, engine, table_rows, data_length + index_length FROM information_schema.tables
      WHERE table_schema = ${literal(database)} ${only === undefined ? "" : `AND table_name = ${literal(only)}`}`,
  );
  return rows.map(([name, type, engine, count, bytes]) => ({
    name: String(name),
    isView: type === "VIEW",
    engine: engine ?? null,
    rows: Number(count),
    bytes: Number(bytes),
  }));
}

export async function primaryKey(connection: Connection, database: string, table: string): Promise<KeyColumn[]> {
  const where = `WHERE table_schema = ${literal(database)} AND table_name = ${literal(table)}`;
  const [key, columns] = await connection.results(
    `SELECT column_name, collation FROM information_schema.statistics ${where} AND index_name = 'PRIMARY' ORDER BY seq_in_index`,
    `SELECT column_name, data_type, character_set_name, collation_name, extra FROM information_schema.columns ${where}`,
  );
  return (key?.rows ?? []).flatMap(([name, order]) => {
    const [, type, charset = null, collation = null, extra] = columns?.rows.find(([column]) => column === name) ?? [];
    const changesByItself = /on update|(stored|virtual) generated/i.test(extra ?? "");
    // A system-versioned table has a hidden column in its key.
    return type ? [{ name: String(name), type, charset, collation, descending: order === "D", changesByItself }] : [];
  });
}

/** The columns that hold values of their own, in order. */
export async function storedColumns(connection: Connection, database: string, table: string): Promise<string[]> {
  const rows = await connection.query(
    `SELECT column_name FROM information_schema.columns WHERE table_schema = ${literal(database)} AND table_name = ${literal(table)}
      AND COALESCE(generation_expression, '') = '' ORDER BY ordinal_position`,
  );
  return rows.map(([name]) => String(name));
}

export async function updateTriggerBodies(connection: Connection, database: string, table: string): Promise<string[]> {
  const rows = await connection.query(
    `SELECT action_statement FROM information_schema.triggers WHERE event_object_schema = ${literal(database)}
      AND event_object_table = ${literal(table)} AND event_manipulation = 'UPDATE' AND action_timing = 'BEFORE'`,
  );
  return rows.map(([body]) => body ?? "");
}

export function qualified(table: ObjectName, current: string): string {
  return quoteObject({ database: table.database ?? current, name: table.name });
}

/** A hash of how an object (`TABLE t`) is defined, or of its absence. Undefined if it is locked just now. */
export async function definitionHash(connection: Connection, object: string): Promise<string | undefined> {
  const { results, error } = await connection.send(["SET lock_wait_timeout = 1", `SHOW CREATE ${object}`]);
  await connection.send([`SET ${OUTWAIT_LOCKS}`]);
  if (error && (error.fatal || /lock/i.test(error.code ?? ""))) return undefined;
  const definition = results[1]?.rows[0]?.join().replace(/ AUTO_INCREMENT=\d+/, "");
  return Bun.hash.xxHash64(definition ?? "").toString(16);
}

export async function isAbsent(connection: Connection, object: string): Promise<boolean> {
  return (await definitionHash(connection, object)) === Bun.hash.xxHash64("").toString(16);
}

/** Functions from a shared library, which can do anything. In lower case; none if the account may not list them. */
export async function loadableFunctions(connection: Connection): Promise<string[]> {
  return (await connection.tryQuery("SELECT name FROM mysql.func")).map(([name]) => String(name).toLowerCase());
}

export async function countRows(connection: Connection, database: string, name: string): Promise<number> {
  return Number(await connection.value(`SELECT COUNT(*) FROM ${quoteObject({ database, name })}`));
}

/** Whether a foreign key that the account can see refers to the table. One of its own counts. */
export async function hasChildren(connection: Connection, table: { database: string; name: string }): Promise<boolean> {
  const rows = await connection.query(
    `SELECT 1 FROM information_schema.key_column_usage
      WHERE referenced_table_schema = ${literal(table.database)} AND referenced_table_name = ${literal(table.name)} LIMIT 1`,
  );
  return rows.length > 0;
}
