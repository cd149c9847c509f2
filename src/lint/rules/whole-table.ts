/** The test that the rules update-all and delete-all share. */

import type { Classified } from "../../sql/classify.ts";
import { type WrittenTable, writtenTables } from "../../sql/syntax/written-tables.ts";

/** The tables of which an UPDATE or a DELETE touches every row. */
export function wholeTablesOf({ tokens, effect }: Classified, head: "UPDATE" | "DELETE"): WrittenTable[] {
  return effect === "write" ? writtenTables(tokens).filter(({ event, isWhole }) => event === head && isWhole) : [];
}
