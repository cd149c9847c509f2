/** Asks the server how it would run an ALTER, by running it on an empty clone of the table. */

import { workNamesOf } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import type { Classified } from "../sql/classify.ts";
import { quoteObject } from "../sql/quote.ts";
import type { TableClause } from "../sql/syntax/tables/nodes.ts";
import { alterOf } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Sql } from "../sql/text.ts";
import { foreignKeysAddedBy, replacing } from "./shadow/shadow-statement.ts";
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
  const clone = quoteObject({ ...table, name: workNamesOf(table.name).of("try") });
  const drop = `DROP TABLE IF EXISTS ${clone}`;
  const onClone: Sql[] = [];
  for (const { kind, bytes, mode } of statements) {
    const alter = alterOf(kind);
    if (!alter || alter.clauses.some(mayReachOtherTables)) return undefined;
    onClone.push({ bytes: applyEdits(bytes, [replacing(alter.tableSpan, clone)]), mode });
  }
  if ((await control.send([drop, `CREATE TABLE ${clone} LIKE ${quoteObject(table)}`])).error) return undefined;
  try {
    return await ask(onClone);
  } finally {
    await control.send([drop]);
  }
}

function mayReachOtherTables(clause: TableClause): boolean {
  return ["rename-table", "partition", "partition-by"].includes(clause.type) || foreignKeysAddedBy(clause).length > 0;
}
