import { looseStatement, type ScriptStatement } from "../migrations/script.ts";
import { literal, quoteName } from "../sql/quote.ts";
import type { Executor } from "./executor.ts";
import { readSetting, type Snapshot } from "./snapshot.ts";

/** What it takes to put a fresh connection where an earlier one was. */
export interface StateSource {
  snapshot: Snapshot;
  /** The last statement that took effect. */
  last: ScriptStatement;
  kept: Map<number, ScriptStatement>;
  preparedTexts: Map<string, string>;
  constantSets: ScriptStatement[];
}

/** All that other connections do not notice. */
export async function restoreSettings(executor: Executor, source: StateSource): Promise<void> {
  const { snapshot, last } = source;
  const { tracked } = snapshot;
  const { connection } = executor.session;
  const settings = [...snapshot.settings].filter(([name]) => name !== "character_set_client");
  for (const role of replayed(source, tracked.replay.role)) await connection.query(role);
  for (const [name, value] of settings) {
    // A procedure may only mention a setting that the account has no right to set.
    if (value !== null && value !== (await readSetting(connection, name)))
      await connection.query(`SET SESSION ${name} = ${value}`);
  }
  await connection.query(`USE ${quoteName(tracked.database)}`);
  for (const { name, database, statement } of tracked.prepared) {
    const text = source.preparedTexts.get(name);
    const origin = source.kept.get(statement) ?? last;
    const sqlMode = origin.mode.sqlMode === last.mode.sqlMode ? "@@sql_mode" : literal(origin.mode.sqlMode);
    await connection.query(
      `USE ${quoteName(database)}`,
      // One that is only deallocated needs no more than its name.
      `SET @migrate_text = ${literal(text ?? "DO 0")}, @migrate_mode = @@sql_mode, sql_mode = ${sqlMode}`,
      `PREPARE ${quoteName(name)} FROM @migrate_text`,
      "SET sql_mode = @migrate_mode",
      `USE ${quoteName(tracked.database)}`,
    );
    executor.dynamicSql.remember(name, text === undefined ? undefined : looseStatement(text, origin));
  }
  await connection.query(
    `SET autocommit = ${Number(snapshot.autocommit)}`,
    ...replayed(source, tracked.replay.isolation, tracked.replay.access),
  );
}

/** The variables come last, since restoring the rest uses some. */
export async function restoreLocksAndVariables(executor: Executor, source: StateSource): Promise<void> {
  const { snapshot } = source;
  const { connection } = executor.session;
  const lock = source.kept.get(snapshot.tracked.replay.lock ?? 0);
  if (lock) await executor.lockAgain(lock);
  const charset = snapshot.settings.get("character_set_client");
  if (charset) await connection.query(`SET SESSION character_set_client = ${charset}`);
  for (const { bytes } of source.constantSets) await connection.query(bytes);
  await connection.query(
    ...[...snapshot.variables].flatMap(([name, value]) => (value === null ? [] : `SET @${quoteName(name)} = ${value}`)),
    `DO LAST_INSERT_ID(${snapshot.lastInsertId})`,
  );
}

function replayed({ kept }: StateSource, ...numbers: (number | undefined)[]): Buffer[] {
  return numbers.toSorted((a = 0, b = 0) => a - b).flatMap((number) => kept.get(number ?? 0)?.bytes ?? []);
}
