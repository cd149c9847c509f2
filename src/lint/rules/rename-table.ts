/** Finds a renamed table, which breaks running code that uses the old name. */

import { renamedTables } from "../../sql/syntax/alter.ts";
import type { Rule } from "./rule.ts";

export const renameTable: Rule = {
  name: "rename-table",
  check(statement, tables) {
    const renames = renamedTables(statement);
    // In a swap, the old name goes on working.
    const isReplaced = (name: string) => renames.some(({ to }) => to.name === name);
    return renames
      .filter(({ from }) => !tables.isNew(from) && !isReplaced(from.name))
      .map(({ from, to }) => ({
        message: `Renaming the table ${from.name} to ${to.name} breaks the running code at once. Swap a view in under the old name in the same RENAME, and drop it in a later release.`,
      }));
  },
};
