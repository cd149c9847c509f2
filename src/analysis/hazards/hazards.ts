/** Says what a statement would do to the tables that it meets. It needs no server. */

import type { Classified } from "../../sql/classify.ts";
import type { KnownTables } from "../known-tables.ts";
import { breakages } from "./breakage.ts";
import { dataLosses } from "./data-loss.ts";
import type { Hazard } from "./hazard.ts";
import { writeBlocks } from "./write-blocks.ts";

/** `tables` is as the statements before this one have left it. */
export function hazards(statement: Classified, tables: KnownTables): Hazard[] {
  if (statement.insertsValues) return [];
  return [...dataLosses(statement, tables), ...breakages(statement, tables), ...writeBlocks(statement, tables)];
}
