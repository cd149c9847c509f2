/** Says what a statement would do to the tables that it meets. It needs no server. */

import type { Classified } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import type { KnownTables } from "../known-tables.ts";
import { breakages } from "./breakage.ts";
import { dataLosses } from "./data-loss.ts";
import type { Hazard } from "./hazard.ts";
import { writeBlocks } from "./write-blocks.ts";

/** `tables` is as the statements before this one have left it. */
export function hazards(statement: Classified, mode: Mode, tables: KnownTables): Hazard[] {
  if (statement.insertsValues) return [];
  const applied = tables.tryAlter(statement, mode);
  const alter = applied && tables.mayHoldData(applied.table) ? applied : undefined;
  return [
    ...dataLosses(statement, tables),
    ...breakages(statement, alter, tables),
    ...writeBlocks(statement, alter, tables),
  ];
}
