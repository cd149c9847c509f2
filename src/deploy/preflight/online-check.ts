/** Finds, before anything runs, an online statement that the server would block writes for and that no copy can stand in for. */

import { invalidFile, type ScriptStatement } from "../../migrations/reading/script.ts";
import {
  isAlgorithmRefused,
  isEmpty,
  isSmall,
  partitionWork,
  serverAlgorithms,
  tableOf,
} from "../../online/algorithms.ts";
import { isGalera, isMissingRight, obstacleToCopy, refusalOf } from "../../online/obstacles.ts";
import { targetEdit } from "../../online/shadow/shadow-statement.ts";
import { readTable, type TableName } from "../../online/table-definition.ts";
import { workNamesOf } from "../../schema/work-names.ts";
import type { Database } from "../../server/database.ts";
import { quoteObject } from "../../sql/quote.ts";
import { renamedTables } from "../../sql/syntax/alter.ts";
import { applyEdits } from "../../sql/text.ts";
import { hasKeys } from "../../sql/tokens.ts";

/** The table must be as the statement will find it. What cannot be told here is found when the statement's turn comes. */
export async function checkOnline(
  database: Database,
  file: string,
  statement: ScriptStatement,
  mayDropRoutines: boolean,
): Promise<void> {
  const { control } = database;
  const table = tableOf(statement.kind, database.name, database);
  const definition = await readTable(control, table);
  if (!definition || partitionWork(statement.kind, definition) === "quick") return;
  if (!statement.online && (await isSmall(control, table, definition))) return;
  const obstacle = await obstacleToCopy(
    database,
    statement,
    table,
    definition,
    mayDropRoutines ? async () => undefined : undefined,
  );
  if (obstacle && isMissingRight(obstacle) && (await isEmpty(control, table))) return;
  if (obstacle && (await needsCopy(database, statement, table)))
    throw invalidFile(file, statement.line, refusalOf(obstacle));
}

/** Asks the server, on an empty table of the same definition. */
async function needsCopy(database: Database, statement: ScriptStatement, table: TableName): Promise<boolean> {
  const { control } = database;
  const { kind, bytes, mode } = statement;
  // On the empty table, these would reach other tables.
  if (renamedTables(kind).length > 0 || hasKeys(kind.tokens, "REFERENCES") || hasKeys(kind.tokens, "PARTITION"))
    return false;
  const probe = quoteObject({ ...table, name: workNamesOf(table.name).of("try") });
  const algorithms = serverAlgorithms(
    { bytes: applyEdits(bytes, [targetEdit(kind, probe)]), mode },
    database,
    await isGalera(database),
  );
  if ((await control.send([`DROP TABLE IF EXISTS ${probe}`, `CREATE TABLE ${probe} LIKE ${quoteObject(table)}`])).error)
    return false;
  try {
    for (const { text } of algorithms) if (!isAlgorithmRefused((await control.send([text])).error?.errno)) return false;
    return true;
  } finally {
    await control.send([`DROP TABLE IF EXISTS ${probe}`]);
  }
}
