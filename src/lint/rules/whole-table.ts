/** The test that the rules update-all and delete-all share. */

import type { Classified } from "../../sql/classify.ts";
import { type WrittenTable, writtenTables } from "../../sql/syntax/data/written-tables.ts";

/** The tables of which an UPDATE or a DELETE touches every row. */
export function wholeTablesOf(statement: Classified, head: "UPDATE" | "DELETE"): WrittenTable[] {
  return statement.effect === "write"
    ? writtenTables(statement).filter(({ event, isWhole }) => event === head && isWhole)
    : [];
}
