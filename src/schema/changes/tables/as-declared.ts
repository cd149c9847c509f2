/** Gives a wanted table back what its stable form leaves out. That makes no difference, but what is written keeps it. */

import { parsePrintedColumn } from "../../../sql/syntax/tables/printed.ts";
import type { TableObject } from "../../model/schema-object.ts";
import { parseTable } from "../../model/table.ts";
import { rewritten } from "./text.ts";

/** MySQL remembers that a column names its collation, even if that is the table's. */
export function withOwnCollations(table: TableObject): TableObject {
  if (!table.printed?.includes(" CHARACTER SET ")) return table;
  const declared = parseTable(table.printed).columns;
  return rewritten(table, table.name, (sql) => {
    const { fullType, charset, collation, sql: printed = "" } = declared[table.elements.indexOf(sql)] ?? {};
    if (!collation || parsePrintedColumn(sql)?.collation || !parsePrintedColumn(printed)?.charset) return sql;
    return sql.replace(`\` ${fullType}`, (head) => `${head} CHARACTER SET ${charset} COLLATE ${collation}`);
  });
}

/** The tail for a new table, with the number that it counts from. In a table that stays, the counter is data. */
export function tailWithCounter({ printed, tail }: TableObject): string {
  const start = printed?.includes(" AUTO_INCREMENT=") && parseTable(printed).options.get("AUTO_INCREMENT");
  return start ? tail.replace(/ENGINE=\w+/, `$& AUTO_INCREMENT=${start}`) : tail;
}
