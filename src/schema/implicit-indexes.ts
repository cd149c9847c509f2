/**
 * An index that the server made for a foreign key gives way to any later index that can serve in its place. Nothing that
 * the server prints tells it from a declared one, so a table made from the printed text would behave differently.
 */

import type { Connection } from "../server/connection.ts";
import { Errno } from "../server/errno.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import type { Index } from "./model/constraints.ts";
import type { TableObject } from "./model/schema-object.ts";
import { parseTable, tableSql } from "./model/table.ts";

const PROBE = "migrate_probe";
const MOST_INDEXES = 64;

/**
 * Finds the names of a real table's implicit indexes. CREATE TABLE … LIKE keeps their mark, so each index gets a twin on such an
 * empty clone, and those that give way are the ones. The real table is only opened, as for SHOW CREATE TABLE.
 * `problem` is the server's message if it would not take part.
 */
export async function findImplicitIndexes(
  connection: Connection,
  table: Pick<TableObject, "name" | "indexes" | "options" | "partitioning">,
  real: string,
  scratch: string,
  probeName = PROBE,
): Promise<{ implicit: string[]; problem?: string }> {
  // A partitioned table takes no foreign key, and its clone could be large or lie elsewhere.
  if (table.partitioning) return { implicit: [] };
  // An implicit index outlives its foreign key, so a table without any may have one too.
  const candidates = table.indexes.filter(
    ({ kind, parts, options }) =>
      kind === "KEY" && options === "" && parts.every((part) => part.column && !part.prefixLength && !part.descending),
  );
  const probe = quoteObject({ database: scratch, name: probeName });
  const room = Math.max(1, MOST_INDEXES - table.indexes.length);
  const implicit: string[] = [];
  for (let from = 0; from < candidates.length; from += room) {
    const indexes = candidates.slice(from, from + room);
    const twins = indexes.map((index, at) => `ADD KEY ${PROBE}_${at} (${columnsOf(index)})`);
    const tryOn = async (kind: string) => {
      const reply = await connection.send([
        "SET sql_mode = ''",
        `CREATE ${kind} ${probe} LIKE ${quoteObject({ database: real, name: table.name })}`,
        `ALTER TABLE ${probe} ${twins.join(", ")}`,
        `SHOW CREATE TABLE ${probe}`,
        `DROP ${kind} ${probe}`,
      ]);
      if (reply.error && reply.results.length > 1) await connection.query(`DROP ${kind} ${probe}`);
      return reply;
    };
    // A temporary table is quicker, but cannot have all that a table can, such as a FULLTEXT index.
    let reply = await tryOn("TEMPORARY TABLE");
    if (reply.error && !table.options.has("TABLESPACE")) reply = await tryOn("TABLE");
    // Where there is no room for the twin, the index has not given way.
    if (reply.error?.errno === Errno.TooManyKeys) continue;
    if (reply.error) return { implicit: [], problem: reply.error.message };
    const left = parseTable(reply.results[3]?.rows[0]?.[1] ?? "").indexes;
    implicit.push(...indexes.map(({ name }) => name).filter((name) => !left.some((index) => index.name === name)));
  }
  return { implicit };
}

/**
 * The statements that create the table with these indexes implicit, under their names and in their places. Each is left
 * to a foreign key of its name. Where the table has no such foreign key, one is made and dropped again, and its index stays.
 */
export function withImplicitIndexes(table: TableObject, names: string[]): string[] {
  const implicit = table.indexes.filter(({ name }) => names.includes(name));
  const ownerOf = (index: Index) =>
    table.foreignKeys.find(
      ({ name, columns }) => name === index.name && columns.map(quoteName).join(", ") === columnsOf(index),
    );
  const helped = implicit.filter((index) => !ownerOf(index));
  const helperOf = (index: Index) =>
    `CONSTRAINT ${quoteName(index.name)} FOREIGN KEY (${columnsOf(index)}) REFERENCES ${PROBE} (${columnsOf(index)})`;
  const owners = implicit.map(ownerOf);
  const elements = [
    ...table.columns.map(({ sql }) => sql),
    // Of two implicit indexes on the same columns the later one stays, so the other foreign keys go first.
    ...table.foreignKeys.filter((fk) => !owners.includes(fk)).map(({ sql }) => sql),
    ...table.indexes.map((index) => (implicit.includes(index) ? (ownerOf(index)?.sql ?? helperOf(index)) : index.sql)),
    ...[...table.periods, ...table.checks].map(({ sql }) => sql),
  ];
  // Other engines make the index, and forget the foreign key.
  const drops =
    table.options.get("ENGINE") === "InnoDB" ? helped.map(({ name }) => `DROP FOREIGN KEY ${quoteName(name)}`) : [];
  const create = tableSql(table.name, { elements, tail: table.tail });
  return drops.length > 0 ? [create, `ALTER TABLE ${quoteName(table.name)} ${drops.join(", ")}`] : [create];
}

function columnsOf({ parts }: Index): string {
  return parts.map(({ column }) => quoteName(column ?? "")).join(", ");
}
