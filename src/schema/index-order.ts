/** Puts a table's indexes in the order that MariaDB gives them in a new table, so that a schema prints the same once loaded. */

import type { Index } from "./model/constraints.ts";
import { parseObject, type SchemaObject, type TableObject } from "./model/schema-object.ts";
import { tableSql } from "./model/table.ts";

const KINDS: Index["kind"][][] = [["PRIMARY"], ["UNIQUE"], ["KEY", "SPATIAL"], ["FULLTEXT"], ["VECTOR"]];

export function withIndexesInOrder(table: SchemaObject): SchemaObject {
  if (table.type !== "TABLE") return table;
  const sorted = table.indexes.toSorted((a, b) => compareIndexes(table, a, b));
  if (sorted.every((index, at) => index === table.indexes[at])) return table;
  const elements = table.elements.map(
    (sql) => sorted[table.indexes.findIndex((index) => index.sql === sql)]?.sql ?? sql,
  );
  return parseObject({ ...table, sql: tableSql(table.name, { elements, tail: table.tail }) });
}

/** Indexes of one rank keep their order, which can decide by which of them InnoDB stores the rows. */
function compareIndexes({ columns, options }: TableObject, a: Index, b: Index): number {
  const by = (rank: (index: Index) => number | boolean) => Number(rank(a)) - Number(rank(b));
  if (a.kind !== "UNIQUE" || b.kind !== "UNIQUE") return by(({ kind }) => KINDS.findIndex((of) => of.includes(kind)));
  // The server puts long unique indexes last, but in no steady order.
  const isLong = (index: Index) => index.options.startsWith("USING HASH") && options.get("ENGINE") !== "MEMORY";
  if (isLong(a) && isLong(b)) return a.name < b.name ? -1 : 1;
  return (
    by(isLong) ||
    by(({ parts }) => parts.some(({ column }) => columns.find(({ name }) => name === column)?.isNullable)) ||
    by(({ parts }) => parts.some(({ prefixLength }) => prefixLength))
  );
}
