/** Finds a MODIFY or CHANGE that leaves out an attribute of the column, which the server then takes away. */

import { generationOf, has, isAutoIncrement, saysNull } from "../../analysis/column-type.ts";
import { type KnownColumn, reshape } from "../../analysis/table-shape.ts";
import { changesTable } from "../../sql/classify.ts";
import { tableChanges } from "../../sql/syntax/table-changes.ts";
import type { Token } from "../../sql/tokens.ts";
import type { Rule } from "./rule.ts";

export const lostAttribute: Rule = {
  name: "lost-attribute",
  check(statement, tables) {
    const [table] = statement.targets;
    if (!changesTable(statement) || tables.isNew(table)) return [];
    const changes = tableChanges(statement);
    const before = tables.shapeOf(table);
    const after = reshape(before, changes);
    return changes.flatMap((change) => {
      if (change.type !== "change-column" || change.definition.length === 0) return [];
      const [old, next] = [before.columns.get(change.from), after.columns.get(change.name)];
      if (!old || !next || tables.isNewColumn(table, change.from)) return [];
      const speaksOfDefault = changes.some((other) => other.type === "default" && other.name === change.name);
      const lost = lostAttributes(old, next, speaksOfDefault);
      if (lost.length === 0) return [];
      return {
        message: `Redefining ${table?.name}.${change.from} loses ${lost.map(([what]) => what).join(" and ")}, since MODIFY and CHANGE keep only what they repeat. Repeat it, or if that is meant, ${[...new Set(lost.map(([, how]) => how))].join(" and ")}.`,
      };
    });
  },
};

/** Each comes with the way to lose it on purpose. */
function lostAttributes(old: KnownColumn, next: KnownColumn, speaksOfDefault: boolean): [what: string, how: string][] {
  const loses = (test: (definition: Token[]) => boolean) => test(old.definition) && !test(next.definition);
  const isFilled = has(next.definition, "DEFAULT") || isAutoIncrement(next.definition) || generationOf(next.definition);
  const attributes: [isLost: boolean, what: string, how: string][] = [
    [old.isNotNull && !next.isNotNull && !saysNull(next.definition), "NOT NULL", "write NULL"],
    [old.hasDefault && !isFilled && !speaksOfDefault, "its default", "use ALTER COLUMN … DROP DEFAULT first"],
    [loses(isAutoIncrement), "AUTO_INCREMENT", "waive this"],
    [loses((definition) => has(definition, "ON", "UPDATE")), "ON UPDATE", "waive this"],
  ];
  return attributes.filter(([isLost]) => isLost).map(([, what, how]) => [what, how]);
}
