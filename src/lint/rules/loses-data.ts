/** The rules about statements that throw rows or columns away. */

import type { HazardOf } from "../../analysis/hazards/hazard.ts";
import { ruleFor } from "./rule.ts";

const IN_A_LATER_RELEASE = "Deploy code that no longer does first, and drop it in a later release.";

export const dropTable = ruleFor("drop-table", ({ table, ifExists }, { isFirstMadeHere }) => ({
  message: `Dropping the table ${table.name} loses its rows and breaks code that still uses it. ${IN_A_LATER_RELEASE}`,
  // A dump has a DROP TABLE IF EXISTS before each table that it makes.
  stillHolds: () => !(ifExists && isFirstMadeHere(table)),
}));

export const dropDatabase = ruleFor(
  "drop-database",
  ({ database }) => `Dropping the database ${database} loses every table in it. Do that by hand, after a backup.`,
);

export const dropColumn = ruleFor(
  "drop-column",
  ({ table, column }) =>
    `Dropping the column ${table.name}.${column} loses its values and breaks code that still names it. ${IN_A_LATER_RELEASE}`,
);

export const dropPartition = ruleFor(
  "drop-partition",
  ({ table }) =>
    `This loses the rows in a partition of ${table.name}. To keep them, move them out first with EXCHANGE PARTITION.`,
);

export const dropRows = ruleFor("drop-rows", whyRowsAreDropped);

export function whyRowsAreDropped(hazard: HazardOf<"drop-rows">): string {
  const { name } = hazard.table;
  switch (hazard.cause) {
    case "ignore":
      return `ALTER IGNORE deletes the rows of ${name} that do not fit the new definition. Leave IGNORE out, and put those rows right first.`;
    case "engine":
      return `The engine ${hazard.engine} does not keep the rows of ${name}. Copy them to another table first.`;
    case "versioning":
      return `Dropping system versioning loses the past rows of ${name}. Copy them to another table first.`;
  }
}

export const truncate = ruleFor(
  "truncate",
  ({ table }) =>
    `TRUNCATE loses every row of ${table.name} and cannot be rolled back. Delete the rows that you mean, with a WHERE, under -- migrate:batch.`,
);

export const deleteAll = ruleFor(
  "delete-all",
  ({ table, isJoined }, { batched }) =>
    !batched &&
    `This DELETE removes every row of ${table.name}, and locks them all until it ends. ${isJoined ? "Its join spares none of them: add a WHERE, or use an inner join." : "Add a WHERE, or if you mean all, put -- migrate:batch above it."}`,
);
