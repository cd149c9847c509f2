/**
 * In MySQL the name of a CHECK constraint is unique in the database, so the shadow holds the table's under names of ours.
 * Such a constraint cannot be renamed, and enforcing one copies the table. So once the old table is gone, a second
 * shadow copy gives them their names back. They are enforced throughout.
 */

import type { CheckName } from "../../../../records/journal-entry.ts";
import type { WorkNames } from "../../../../schema/work-names.ts";
import { classify } from "../../../../sql/classify.ts";
import { modeOf } from "../../../../sql/mode.ts";
import { literal, quoteName } from "../../../../sql/quote.ts";
import { sqlOf } from "../../../../sql/tokens.ts";
import { checkNameInShadow, followsTable } from "../shadow-statement.ts";
import { type PrintedTable, readPrinted, type TableName } from "../table-definition.ts";
import type { Workbench } from "../workbench.ts";

/** The statement has taken effect, but the second copy has failed. */
export class ChecksNotRenamed extends Error {}

export function temporaryCheckNames(original: PrintedTable, shadow: PrintedTable, names: WorkNames): CheckName[] {
  return original.checks
    .filter(({ name }) => !followsTable(name, names.table))
    .map(({ name }) => ({ name, temporary: checkNameInShadow(name, names) }))
    .filter(({ temporary }) => shadow.checks.some(({ name }) => name === temporary));
}

/** The table that has any of these constraints under its temporary name. */
export async function holderOfChecks({ connection, home }: Workbench, checkNames: CheckName[]) {
  const name = await connection.value(
    `SELECT table_name FROM information_schema.table_constraints
      WHERE constraint_schema = ${literal(home)} AND constraint_name IN (${checkNames.map(({ temporary }) => literal(temporary))})`,
  );
  return name === null ? undefined : { database: home, name };
}

export async function renamingStatement(bench: Workbench, table: TableName, checkNames: CheckName[]) {
  const { checks = [] } = (await readPrinted(bench.connection, table)) ?? {};
  const clauses = checks.flatMap(({ name: present, sql }) => {
    const { name } = checkNames.find(({ temporary }) => temporary === present) ?? {};
    return name ? [`DROP CHECK ${quoteName(present)}`, `ADD CONSTRAINT ${quoteName(name)} ${sql}`] : [];
  });
  const sql = sqlOf(
    `ALTER TABLE ${quoteName(table.name)} ${clauses.join(", ")}`,
    modeOf("", bench.capabilities.dialect),
  );
  return { ...sql, kind: classify(sql), isOurs: true };
}
