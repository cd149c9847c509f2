/** The rules about changes after which the code that is still running may fail. */

import type { ColumnAttribute } from "../../analysis/hazards/hazard.ts";
import { ruleFor } from "./rule.ts";

export const renameTable = ruleFor(
  "rename-table",
  ({ table, to }) =>
    `Renaming the table ${table.name} to ${to.name} breaks the running code at once. Swap a view in under the old name in the same RENAME, and drop it in a later release.`,
);

export const renameColumn = ruleFor(
  "rename-column",
  ({ table, column, to }) =>
    `Renaming the column ${table.name}.${column} to ${to} breaks the running code at once. Add the new column, write to both, backfill, and drop the old one in a later release.`,
);

export const notNullWithoutDefault = ruleFor(
  "not-null-without-default",
  ({ table, column }) =>
    `The new column ${table.name}.${column} is NOT NULL without a default, so inserts by the running code fail. Give it a DEFAULT, or allow NULL for now.`,
);

export const narrowColumn = ruleFor("narrow-column", (hazard) => {
  const { name } = hazard.table;
  if ("charset" in hazard)
    return `Converting ${name} to ${hazard.charset} may narrow its text columns: characters that do not fit fail or are lost. Convert to utf8mb4, or check with \`migrate rehearse --data\`.`;
  const risks = [hazard.narrows && "narrow it", hazard.becomesNotNull && "make it NOT NULL"].filter(Boolean);
  return `Redefining ${name}.${hazard.column} may ${risks.join(" and ")}: rows that do not fit fail or are cut, and so do writes by the running code. Make the code and the rows fit first (check with \`migrate rehearse --data\`), or add a new column and backfill.`;
});

const HOW_TO_REMOVE: Record<ColumnAttribute, string> = {
  "NOT NULL": "write NULL",
  DEFAULT: "use ALTER COLUMN … DROP DEFAULT first",
  AUTO_INCREMENT: "waive this",
  "ON UPDATE": "waive this",
};

export const lostAttribute = ruleFor("lost-attribute", ({ table, column, attributes }) => {
  const lost = attributes.map((attribute) => (attribute === "DEFAULT" ? "its default" : attribute));
  const remedies = new Set(attributes.map((attribute) => HOW_TO_REMOVE[attribute]));
  return `Redefining ${table.name}.${column} loses ${lost.join(" and ")}, since MODIFY and CHANGE keep only what they repeat. Repeat it, or if that is meant, ${[...remedies].join(" and ")}.`;
});
