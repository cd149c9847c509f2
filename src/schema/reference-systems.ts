/** Restores the REF_SYSTEM_ID of geometry columns, which MariaDB keeps but does not print. */

import type { Connection } from "../server/connection.ts";
import { literal } from "../sql/quote.ts";
import type { Definition } from "./model/schema-object.ts";
import { parseTable } from "./model/table.ts";

const MAY_HAVE_GEOMETRY = /` (geometry|(multi)?(point|linestring|polygon))/;

export async function withReferenceSystems(connection: Connection, database: string, { name, sql }: Definition) {
  if (!MAY_HAVE_GEOMETRY.test(sql)) return sql;
  // By the columns that start with `g_`, the server would open every table of every database.
  const rows = await connection.query(
    `SELECT g_geometry_column, srid FROM information_schema.geometry_columns
      WHERE f_table_schema = ${literal(database)} AND f_table_name = ${literal(name)} AND srid <> 0`,
  );
  let exact = sql;
  for (const column of parseTable(sql).columns) {
    const [, id] = rows.find(([other]) => other === column.name) ?? [];
    if (!id) continue;
    const whole = column.sql.replace(`\` ${column.fullType}`, `$& REF_SYSTEM_ID=${id}`);
    exact = exact.replace(`\n  ${column.sql}`, () => `\n  ${whole}`);
  }
  return exact;
}
