/** Finds, before anything runs, an online statement that the server would block writes for and that no copy can stand in for. */

import { invalidFile, type ScriptStatement } from "../../migrations/reading/script.ts";
import { isEmpty, isSmall, partitionWork, tableOf } from "../../online/algorithms.ts";
import { obstacleToCopy, refusalOf } from "../../online/obstacles.ts";
import { needsShadowCopy } from "../../online/shadow-trial.ts";
import { readTable } from "../../online/table-definition.ts";
import type { Database } from "../../server/database.ts";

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
  if (obstacle?.kind === "privilege" && (await isEmpty(control, table))) return;
  if (obstacle && (await needsShadowCopy(database, statement, table)))
    throw invalidFile(file, statement.line, refusalOf(obstacle.reason));
}
