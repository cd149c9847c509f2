/** Finds a new NOT NULL column without a default, which breaks the inserts of code that does not know it yet. */

import { fillsItself, isNotNull } from "../../analysis/column-type.ts";
import { addedColumns, alterClauses } from "../../sql/syntax/alter.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import type { Token } from "../../sql/tokens.ts";
import type { Rule } from "./rule.ts";

export const notNullWithoutDefault: Rule = {
  name: "not-null-without-default",
  check(statement, tables) {
    const [table] = statement.targets;
    if (tables.isNew(table)) return [];
    const clauses = alterClauses(statement);
    const added = clauses
      .flatMap(addedColumns)
      .filter(({ definition }) => isNotNull(definition) && !fillsItself(definition))
      .map(({ name }) => name);
    const stripped = clauses
      .flatMap(losesDefault)
      .filter((name) => tables.isNewColumn(table, name) && isNotNull(tables.definitionOf(table, name) ?? []));
    return [...added, ...stripped].map((name) => ({
      message: `The new column ${table?.name}.${name} is NOT NULL without a default, so inserts by the running code fail. Give it a DEFAULT, or allow NULL for now.`,
    }));
  },
};

function losesDefault(clause: Token[]): string[] {
  const cursor = new Cursor(clause);
  if (!cursor.take("ALTER")) return [];
  cursor.take("COLUMN");
  const name = cursor.name();
  return name !== undefined && cursor.take("DROP", "DEFAULT") ? [name] : [];
}
