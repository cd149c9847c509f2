/**
 * In MySQL the name of a CHECK constraint is unique in the database, so the shadow holds the table's under names of ours.
 * Such a constraint cannot be renamed, and enforcing one copies the table. So once the old table is gone, a second
 * shadow copy gives them their names back. They are enforced throughout.
 */

import type { CheckName } from "../../records/journal-entry.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { classify } from "../../sql/classify.ts";
import { modeOf } from "../../sql/mode.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import { sqlOf } from "../../sql/text.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { checkNameInShadow, followsTable } from "../shadow/shadow-statement.ts";
import { type PrintedTable, readPrinted, type TableName } from "../table-definition.ts";

/** The statement has taken effect, but the second copy has failed. */
export class ChecksNotRenamed extends Error {}

/**
 * The constraints that need the second copy, and the clauses that give those of them a temporary name which have none
 * yet. If one needs it, all do: the second shadow could not hold a name that the first has.
 */
export function temporaryCheckNames(original: PrintedTable, shadow: PrintedTable, names: WorkNames) {
  const withTemporary = ({ name }: { name: string }) => ({ name, temporary: checkNameInShadow(name, names) });
  const held = original.checks
    .filter(({ name }) => !followsTable(name, names.table))
    .map(withTemporary)
    .filter(({ temporary }) => shadow.checks.some(({ name }) => name === temporary));
  const added = shadow.checks.filter(
    ({ name }) =>
      held.length > 0 && !followsTable(name, names.shadow) && !held.some(({ temporary }) => temporary === name),
  );
  return {
    checkNames: [...held, ...added.map(withTemporary)],
    clauses: added.flatMap((check) => renamingClauses(check, checkNameInShadow(check.name, names))),
  };
}

function renamingClauses({ name, sql }: { name: string; sql: string }, to: string): string[] {
  return [`DROP CHECK ${quoteName(name)}`, `ADD CONSTRAINT ${quoteName(to)} ${sql}`];
}

/** The table that has any of these constraints under its temporary name. */
export async function holderOfChecks({ connection, databaseName }: CopySession, checkNames: CheckName[]) {
  const name = await connection.value(
    `SELECT table_name FROM information_schema.table_constraints
      WHERE constraint_schema = ${literal(databaseName)} AND constraint_name IN (${checkNames.map(({ temporary }) => literal(temporary))})`,
  );
  return name === null ? undefined : { database: databaseName, name };
}

export async function renamingStatement(session: CopySession, table: TableName, checkNames: CheckName[]) {
  const { checks = [] } = (await readPrinted(session.connection, table)) ?? {};
  const clauses = checks.flatMap((check) => {
    const { name } = checkNames.find(({ temporary }) => temporary === check.name) ?? {};
    return name ? renamingClauses(check, name) : [];
  });
  const sql = sqlOf(
    `ALTER TABLE ${quoteName(table.name)} ${clauses.join(", ")}`,
    modeOf("", session.capabilities.dialect),
  );
  return { ...sql, kind: classify(sql), isOurs: true };
}
