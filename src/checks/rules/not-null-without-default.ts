import { addedColumns, alterClauses } from "../../sql/alter.ts";
import { fillsItself, isNotNull } from "../column-type.ts";
import type { Rule } from "./rule.ts";

export const notNullWithoutDefault: Rule = {
  name: "not-null-without-default",
  check(statement, tables) {
    const [table] = statement.targets;
    if (tables.isNew(table)) return [];
    return alterClauses(statement)
      .flatMap(addedColumns)
      .filter(({ definition }) => isNotNull(definition) && !fillsItself(definition))
      .map(({ name }) => ({
        message: `The new column ${table?.name}.${name} is NOT NULL without a default, so inserts by the running code fail. Give it a DEFAULT, or allow NULL for now.`,
      }));
  },
};
