/**
 * Reads a table's columns and LIST partitions from information_schema. Unlike SHOW CREATE TABLE, that works for a view,
 * and for an account that has rights on only some of the columns. Indexes, constraints and defaults are left out.
 */

import type { Connection } from "../../server/connection.ts";
import { literal } from "../../sql/quote.ts";
import { listItems } from "../../sql/syntax/tables/printed.ts";
import type { AlterContext } from "./alter-table.ts";
import { type Column, columnOfType } from "./column.ts";
import { DEFAULT_ENCODING, encodingWithin } from "./encoding.ts";
import { type Table, unknownTable, withEncoding } from "./table.ts";

export interface CatalogTable {
  /** It is not whole if the account may see none of its columns. */
  table: Table;
  /** What an ALTER of it would leave to the server. */
  defaults: Pick<AlterContext, "database"> & { hasNotNullTimestamps: boolean };
}

/** Undefined if there is no such table or view. Costs one round trip. */
export async function readCatalogTable(
  control: Connection,
  database: string,
  name: string,
): Promise<CatalogTable | undefined> {
  const where = `WHERE table_schema = ${literal(database)} AND table_name = ${literal(name)}`;
  const [tables, schemata, columns, lists] = await control.results(
    `SELECT table_collation, @@explicit_defaults_for_timestamp + 0 FROM information_schema.tables ${where}`,
    `SELECT default_character_set_name FROM information_schema.schemata WHERE schema_name = ${literal(database)}`,
    `SELECT column_name, column_type, character_set_name, is_nullable, generation_expression, collation_name, extra
      FROM information_schema.columns ${where}`,
    `SELECT partition_name, partition_description FROM information_schema.partitions ${where} AND partition_method LIKE 'LIST%'`,
  );
  const [facts] = tables?.rows ?? [];
  if (!facts) return undefined;
  const [tableCollation, hasExplicitDefaults] = facts;
  const encoding = encodingWithin({ charset: undefined, collation: tableCollation ?? undefined }, DEFAULT_ENCODING);
  const partitions = (lists?.rows ?? []).map(([name, values]) => ({
    name: String(name),
    sql: "",
    values: listItems(String(values)),
  }));
  return {
    table: {
      ...unknownTable(),
      isWhole: !!columns?.rows.length,
      columns: (columns?.rows ?? []).map(
        ([name, fullType, charset, isNullable, expression, collation, extra]): Column => {
          const column = columnOfType(String(name), String(fullType), {
            charset: charset ?? undefined,
            collation: collation ?? undefined,
          });
          return {
            ...column,
            isNullable: isNullable === "YES",
            hasOwnCollation: collation ? collation !== tableCollation : /binary|blob/.test(column.type),
            generated: expression ? { expression, isStored: /stored/i.test(extra ?? "") } : undefined,
          };
        },
      ),
      options: withEncoding(new Map(), encoding),
      partitioning: partitions.length > 0 ? { method: "LIST", sql: "", scheme: "", partitions } : undefined,
    },
    defaults: {
      database: { charset: schemata?.rows[0]?.[0] ?? undefined, collation: undefined },
      hasNotNullTimestamps: hasExplicitDefaults === "0",
    },
  };
}
