/** What the application may notice of a shadow copy, because the server leaves no way around it. */

import { hasChildren } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import type { Classified } from "../sql/classify.ts";
import { alterOf } from "../sql/syntax/tables/questions.ts";
import { foreignKeysAddedBy } from "./shadow/shadow-statement.ts";
import type { TableDefinition, TableName } from "./table-definition.ts";

/** As a field of a forecast, which is absent if there is nothing to say. */
export async function caveatsOfCopy(
  database: Database,
  statement: Classified,
  table: TableName,
  definition: TableDefinition,
): Promise<{ notes?: string[] }> {
  const notes: string[] = [];
  // Whatever an UPDATE trigger evaluates, the server then forgets that the statement gave LAST_INSERT_ID an argument.
  const counter = definition.columns.find(({ isAutoIncrement }) => isAutoIncrement)?.name;
  if (counter)
    notes.push(
      `during a shadow copy, ON DUPLICATE KEY UPDATE ${counter} = LAST_INSERT_ID(${counter}) gives the driver an insert id of 0 if the row is unchanged; SELECT LAST_INSERT_ID() stays right`,
    );
  const deadlock = await deadlockCaveat(database, statement, table, definition);
  if (deadlock) notes.push(deadlock);
  return notes.length > 0 ? { notes } : {};
}

/** This one can fail the application's transactions, so a run says it too. */
export async function deadlockCaveat(
  { control }: Database,
  statement: Classified,
  table: TableName,
  { foreignKeys }: TableDefinition,
): Promise<string | undefined> {
  const added = alterOf(statement)?.clauses.flatMap(foreignKeysAddedBy) ?? [];
  const isTied = foreignKeys.length > 0 || added.length > 0 || (await hasChildren(control, table));
  if (!isTied) return undefined;
  return `while a shadow copy takes its locks, a transaction that spans ${table.name} and a table tied to it by a foreign key can get a deadlock (1213), as with any ALTER of ${table.name}`;
}
