/**
 * In MySQL the name of a CHECK constraint is unique in the database, so the shadow holds the table's under names of ours.
 * Such a constraint cannot be renamed, and enforcing one copies the table. So once the old table is gone, a second
 * shadow copy gives them their names back. They are enforced throughout.
 */

import type { CheckName } from "../../../records/journal-entry.ts";
import type { WorkNames } from "../../../schema/work-names.ts";
import { classify } from "../../../sql/classify.ts";
import type { Mode } from "../../../sql/mode.ts";
import { quoteName } from "../../../sql/quote.ts";
import { sqlOf } from "../../../sql/tokens.ts";
import { checkNameInShadow, followsTable } from "./shadow-statement.ts";
import type { PrintedTable } from "./table-definition.ts";

/** The statement has taken effect, but the second copy has failed. */
export class ChecksNotRenamed extends Error {}

export function temporaryCheckNames(original: PrintedTable, shadow: PrintedTable, names: WorkNames): CheckName[] {
  return original.checks
    .filter(({ name }) => !followsTable(name, names.table))
    .map(({ name }) => ({ name, temporary: checkNameInShadow(name, names) }))
    .filter(({ temporary }) => shadow.checks.some(({ name }) => name === temporary));
}

/** Undefined if none of them is left to rename. */
export function renamingStatement(table: string, { checks }: PrintedTable, checkNames: CheckName[], mode: Mode) {
  const clauses = checks.flatMap(({ name: present, sql }) => {
    const { name } = checkNames.find(({ temporary }) => temporary === present) ?? {};
    return name ? [`DROP CHECK ${quoteName(present)}`, `ADD CONSTRAINT ${quoteName(name)} ${sql}`] : [];
  });
  if (clauses.length === 0) return undefined;
  const sql = sqlOf(`ALTER TABLE ${quoteName(table)} ${clauses.join(", ")}`, mode);
  return { ...sql, kind: classify(sql), isOurs: true };
}
