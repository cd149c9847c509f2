// Gives a new connection the state that an earlier one had when its migration stopped.

import { readSetting, type SavedValues } from "../executor/connection-state/saved-values.ts";
import { CHARSET_SETTINGS, type Prepared } from "../executor/connection-state/tracked-state.ts";
import type { Executor } from "../executor/executor.ts";
import { looseStatement, type ScriptStatement } from "../migrations/reading/script.ts";
import type { Connection } from "../server/connection.ts";
import { literal, quoteName } from "../sql/quote.ts";
import type { SettingToRestore } from "./lost-state/setting-history.ts";

/** A prepared statement that the rest of the file may execute. */
export interface Preparation {
  text: string;
  /** The settings that were in force at its PREPARE. */
  context: SettingToRestore[];
  /** The variables that the file had named by then. MySQL keeps the types that it finds. */
  variables: string[];
}

/** What it takes to put a fresh connection where an earlier one was. */
interface StateSource {
  saved: SavedValues;
  /** The last statement that took effect. */
  last: ScriptStatement;
  kept: Map<number, ScriptStatement>;
  preparations: Map<string, Preparation>;
  constantSets: ScriptStatement[];
  /** The database that the file's LOCK TABLES ran in. */
  lockedIn: string;
}

const PASSES = 3;

/** Restores the role, the prepared statements, the database and the settings. None of that blocks another connection. */
export async function restoreSettings(executor: Executor, source: StateSource): Promise<void> {
  const { saved } = source;
  const { tracked } = saved;
  const { connection } = executor.session;
  for (const role of replayed(source, tracked.replay.role)) await connection.query(role);
  for (const prepared of tracked.prepared) await prepareAgain(executor, source, prepared);
  await connection.query(
    `USE ${quoteName(tracked.database)}`,
    `SET autocommit = ${Number(saved.autocommit)}`,
    ...replayed(source, tracked.replay.isolation, tracked.replay.access),
  );
  await settleSettings(connection, saved);
}

/** One setting can change another, as max_join_size does sql_big_selects. So this goes on until all are right. */
async function settleSettings(connection: Connection, { settings }: SavedValues): Promise<void> {
  // The first release stored some values in another spelling than the one that is read today.
  const readAs = new Map(settings);
  for (let pass = 1; ; pass++) {
    let changed: string | undefined;
    for (const [name, value] of settings) {
      if (value === null || name === "character_set_client" || name === "character_set_results") continue;
      // A procedure may only mention a setting that the account has no right to set.
      if (readAs.get(name) === (await readSetting(connection, name))) continue;
      await connection.query(`SET SESSION ${name} = ${value}`);
      readAs.set(name, await readSetting(connection, name));
      changed = name;
    }
    if (changed === undefined) return;
    if (pass === PASSES) throw new Error(`${changed} does not take the value that it had`);
  }
}

async function prepareAgain(executor: Executor, source: StateSource, prepared: Prepared): Promise<void> {
  const { connection } = executor.session;
  const { name, database, statement } = prepared;
  const preparation = source.preparations.get(name);
  const origin = source.kept.get(statement) ?? source.last;
  executor.dynamicSql.remember(name, preparation && looseStatement(preparation.text, origin));
  // One that is only deallocated needs no more than its name.
  if (!preparation) return void (await connection.query(`PREPARE ${quoteName(name)} FROM 'DO 0'`));
  const { text, context, variables } = preparation;
  const changed = context.flatMap(({ name }) => (name === "names" ? [] : name));
  const before = [];
  for (const setting of new Set([...changed, ...CHARSET_SETTINGS]))
    before.push(`SET SESSION ${setting} = ${await readSetting(connection, setting)}`);
  await connection.query(
    `USE ${quoteName(database)}`,
    ...variablesSql(new Map([...source.saved.variables].filter(([each]) => variables.includes(each)))),
    `SET @migrate_text = ${literal(text)}`,
    ...context.map(({ sql }) => `SET ${sql}`),
  );
  // Its own bytes are read in the character set that they were read in before.
  const isWritten = prepared.text === undefined && origin.variables.length === 0;
  await connection.query(isWritten ? origin.bytes : `PREPARE ${quoteName(name)} FROM @migrate_text`);
  await connection.query(...before, "SET @migrate_text = NULL");
}

/** The variables come last, since restoring the rest uses some. */
export async function restoreLocksAndVariables(executor: Executor, source: StateSource): Promise<void> {
  const { saved } = source;
  const { connection } = executor.session;
  const lock = source.kept.get(saved.tracked.replay.lock ?? 0);
  if (lock) {
    const { database } = saved.tracked;
    if (source.lockedIn !== database) await connection.query(`USE ${quoteName(source.lockedIn)}`);
    await executor.lockAgain(lock);
    if (source.lockedIn !== database) await connection.query(`USE ${quoteName(database)}`);
  }
  for (const name of ["character_set_client", "character_set_results"]) {
    const charset = saved.settings.get(name);
    if (charset) await connection.query(`SET SESSION ${name} = ${charset}`);
  }
  const cleared = new Set<string>();
  for (const { bytes, variables } of source.constantSets) {
    await connection.query(bytes);
    for (const name of variables)
      if (saved.variables.get(name) === "NULL") cleared.add(`SET @${quoteName(name)} = NULL`);
  }
  await connection.query(...cleared, ...variablesSql(saved.variables), `DO LAST_INSERT_ID(${saved.lastInsertId ?? 0})`);
}

/** A plain NULL is what a variable has before it is set, and setting it would give it a type. */
function variablesSql(variables: SavedValues["variables"]): string[] {
  return [...variables].flatMap(([name, value]) =>
    value === null || value === "NULL" ? [] : `SET @${quoteName(name)} = ${value}`,
  );
}

function replayed({ kept }: StateSource, ...numbers: (number | undefined)[]): Buffer[] {
  return numbers.toSorted((a = 0, b = 0) => a - b).flatMap((number) => kept.get(number ?? 0)?.bytes ?? []);
}
