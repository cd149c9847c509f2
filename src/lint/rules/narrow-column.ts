/** Finds a change to a column after which existing values may no longer fit. */

import { holdsAll, isNotNull, isText, typeOf } from "../../analysis/column-type.ts";
import { encodingOf, holdsCharacters } from "../../analysis/encoding.ts";
import { reshape, type Shape } from "../../analysis/table-shape.ts";
import { alterClauses, changedColumn } from "../../sql/syntax/alter.ts";
import { tableChanges } from "../../sql/syntax/table-changes.ts";
import type { Rule } from "./rule.ts";

export const narrowColumn: Rule = {
  name: "narrow-column",
  check(statement, tables) {
    const [table] = statement.targets;
    const clauses = alterClauses(statement);
    if (clauses.length === 0 || tables.isNew(table)) return [];
    const changes = tableChanges(statement);
    const before = tables.shapeOf(table);
    const after = reshape(before, changes);
    const { charset } = encodingOf(after.encoding);
    const converted = changes
      .filter(({ type }) => type === "convert" && !charsetsIn(before).every((old) => holdsCharacters(charset, old)))
      .map(() => ({
        message: `Converting ${table?.name} to ${charset} may narrow its text columns: characters that do not fit fail or are lost. Convert to utf8mb4, or check with \`migrate rehearse --data\`.`,
      }));
    const redefined = clauses.flatMap((clause) => {
      const column = changedColumn(clause);
      if (!column || column.definition.length === 0) return [];
      const old = before.columns.get(column.from.toLowerCase());
      const definition = after.columns.get(column.name.toLowerCase())?.definition ?? column.definition;
      const risks = [
        ...(holdsAll(definition, old?.definition) ? [] : ["narrow it"]),
        ...(isNotNull(definition) && !old?.isNotNull ? ["make it NOT NULL"] : []),
      ];
      if (risks.length === 0) return [];
      return {
        message: `Redefining ${table?.name}.${column.from} may ${risks.join(" and ")}: rows that do not fit fail or are cut, and so do writes by the running code. Make the code and the rows fit first (check with \`migrate rehearse --data\`), or add a new column and backfill.`,
      };
    });
    return [...converted, ...redefined];
  },
};

/** Undefined stands for one that the files do not show. */
function charsetsIn({ columns, isWhole }: Shape): (string | undefined)[] {
  const types = [...columns.values()].map(({ definition }) => typeOf(definition));
  return [...types.filter(isText).map(({ charset }) => charset), ...(isWhole ? [] : [undefined])];
}
