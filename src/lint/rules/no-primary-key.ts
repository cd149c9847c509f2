/** Finds a table that the file leaves without a primary key. */

import { dropsPrimaryKey } from "../../analysis/known-tables.ts";
import { alterOf, createTableOf, tableOptions } from "../../sql/syntax/tables/questions.ts";
import type { Rule } from "./rule.ts";

const ENGINES_WITHOUT_INDEXES = ["CSV", "PERFORMANCE_SCHEMA"];

export const noPrimaryKey: Rule = {
  name: "no-primary-key",
  check({ statement }, tables) {
    const [table] = statement.targets;
    const created = statement.temporary ? undefined : createTableOf(statement);
    const cannotHaveOne = tableOptions(created).some(
      ({ name, value }) => name === "ENGINE" && ENGINES_WITHOUT_INDEXES.includes(value),
    );
    if (!table || cannotHaveOne || !(created || dropsPrimaryKey(alterOf(statement)))) return [];
    return [
      {
        message: `The table ${table.name} has no primary key: replicas scan it for each changed row, clusters refuse it, and it cannot be batched. Add one.`,
        stillHolds: tables.lacksPrimaryKeyLater(table),
      },
    ];
  },
};
