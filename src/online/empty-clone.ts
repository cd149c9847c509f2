/** Asks the server how it would run an ALTER, by running it on an empty clone of the table. */

import { workNamesOf } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import type { Classified } from "../sql/classify.ts";
import { quoteObject } from "../sql/quote.ts";
import { renamedTables } from "../sql/syntax/alter.ts";
import { applyEdits, type Sql } from "../sql/text.ts";
import { hasKeys } from "../sql/tokens.ts";
import { targetEdit } from "./shadow/shadow-statement.ts";
import type { TableName } from "./table-definition.ts";

export type AlterStatement = Sql & { kind: Classified };

/**
 * `ask` gets the statements with the clone in the table's place. The clone has no foreign keys. Undefined if it cannot be
 * made, or if a statement would reach another table from it.
 */
export async function onEmptyClone<Answer>(
  { control }: Database,
  table: TableName,
  statements: AlterStatement[],
  ask: (statements: Sql[]) => Promise<Answer>,
): Promise<Answer | undefined> {
  if (statements.some(({ kind }) => mayReachOtherTables(kind))) return undefined;
  const clone = quoteObject({ ...table, name: workNamesOf(table.name).of("try") });
  const drop = `DROP TABLE IF EXISTS ${clone}`;
  if ((await control.send([drop, `CREATE TABLE ${clone} LIKE ${quoteObject(table)}`])).error) return undefined;
  try {
    return await ask(
      statements.map(({ kind, bytes, mode }) => ({ bytes: applyEdits(bytes, [targetEdit(kind, clone)]), mode })),
    );
  } finally {
    await control.send([drop]);
  }
}

function mayReachOtherTables(kind: Classified): boolean {
  return renamedTables(kind).length > 0 || hasKeys(kind.tokens, "REFERENCES") || hasKeys(kind.tokens, "PARTITION");
}
