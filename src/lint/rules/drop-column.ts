/** Finds a dropped column, whose values are lost. */

import { alterClauses, droppedColumn } from "../../sql/syntax/alter.ts";
import type { LossRule } from "./loss-rule.ts";

export const dropColumn: LossRule = {
  name: "drop-column",
  losesData: true,
  check(statement, tables) {
    const [table] = statement.targets;
    if (!tables.mayHoldData(table)) return [];
    return alterClauses(statement)
      .flatMap((clause) => droppedColumn(clause) ?? [])
      .filter((column) => !tables.isNewColumn(table, column))
      .map((column) => ({
        message: `Dropping the column ${table?.name}.${column} loses its values and breaks code that still names it. Deploy code that no longer does first, and drop it in a later release.`,
      }));
  },
};
