/** Finds a renamed column, which breaks running code that uses the old name. */

import { alterClauses, changedColumn } from "../../sql/syntax/alter.ts";
import type { Rule } from "./rule.ts";

export const renameColumn: Rule = {
  name: "rename-column",
  check(statement, tables) {
    const [table] = statement.targets;
    if (tables.isNew(table)) return [];
    return alterClauses(statement)
      .flatMap((clause) => changedColumn(clause) ?? [])
      .filter(({ from, name }) => from.toLowerCase() !== name.toLowerCase() && !tables.isNewColumn(table, from))
      .map(({ from, name }) => ({
        message: `Renaming the column ${table?.name}.${from} to ${name} breaks the running code at once. Add the new column, write to both, backfill, and drop the old one in a later release.`,
      }));
  },
};
