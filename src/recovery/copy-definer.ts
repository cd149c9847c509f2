/**
 * Finds whether the account that made a shadow copy's dual-write triggers can still run them. If it is dropped or has lost its rights, every
 * write to the table fails. The server checks that only when a trigger fires.
 */

import { type Program, programOf } from "../analysis/walk/program.ts";
import { StoredCode } from "../analysis/walk/stored-code.ts";
import { readTable, type TableName } from "../online/table-definition.ts";
import { privilegesOf } from "../schema/visibility.ts";
import { isWorkName } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import { Errno } from "../server/errno.ts";
import { literal, quoteName, quoteObject } from "../sql/quote.ts";
import { nameUses } from "../sql/syntax/programs/name-uses.ts";
import { sequenceUsesIn } from "../sql/syntax/session/state-functions.ts";
import { runWithoutWaiting, SHORT_TIME_LIMIT, unlessLocked } from "./no-wait.ts";

export interface Definer {
  /** As `user@host`. */
  account: string;
  state: "ok" | "missing" | "denied" | "unknown";
}

const RIGHTS = ["TRIGGER", "SELECT", "INSERT", "UPDATE", "DELETE"];

/** Null if the table has no trigger of ours, or a lock hides them. */
export async function checkDefiner(database: Database, table: TableName): Promise<Definer | null> {
  const { results } = await runWithoutWaiting(database, table, "READ COMMITTED", [
    `SELECT trigger_name, definer, event_manipulation, action_statement, sql_mode FROM information_schema.triggers
      WHERE event_object_schema = ${literal(table.database)} AND event_object_table = ${literal(table.name)}`,
  ]);
  const triggers = (results[0]?.rows ?? []).map((row) => row.map((value) => value ?? ""));
  const own = triggers.filter(([name = "", , event]) => !isWorkName(name) && event === "UPDATE");
  const accounts = new Set(triggers.flatMap(([name = "", account = ""]) => (isWorkName(name) ? account : [])));
  let definer: Definer | null = null;
  // A copy that another account has resumed can have triggers of both.
  for (const account of accounts) {
    const state = (await byGrants(database, table, account)) ?? (await byFiring(database, table, account, own));
    if (state === "missing" || state === "denied") return { account, state };
    if (definer?.state !== "unknown") definer = { account, state };
  }
  return definer;
}

/** An ordinary account may see only its own grants. Grants that seem too few prove nothing, as a role may give the rest. */
async function byGrants(database: Database, table: TableName, account: string): Promise<"ok" | "missing" | undefined> {
  const quoted = partsOf(account).map(literal).join("@");
  const { error } = await database.control.send([`SHOW GRANTS FOR ${quoted}`]);
  if (error) return error.errno === Errno.NoSuchGrant ? "missing" : undefined;
  const holds = await privilegesOf(database, table.database, quoted);
  return RIGHTS.every(holds.onDatabase) ? "ok" : undefined;
}

/** Whether the table's own triggers may do what a rollback does not undo, such as draw an id or write to MyISAM. */
async function mayLeaveTrace(database: Database, table: TableName, triggers: string[][]): Promise<boolean> {
  const code = new StoredCode(database);
  for (const [, , , body = "", sqlMode] of triggers) {
    const trigger = programOf("TRIGGER", table.database, table.name, body, sqlMode);
    const programs = [trigger, ...(await code.reachedBy(trigger.span, table.database))];
    if (programs.some((program) => program.writes || program.isHidden || mayHaveUnseenEffect(program))) return true;
  }
  return false;
}

/** A procedure, or a function of another database, may be hidden from the account. A sequence is never rolled back. */
function mayHaveUnseenEffect({ span }: Program): boolean {
  return (
    sequenceUsesIn(span).some(({ draws }) => draws) ||
    nameUses(span).some(
      ({ name, qualifier, as }) =>
        as === "procedure" || (as === "function" && (qualifier !== undefined || /^SETVAL$/i.test(name))),
    )
  );
}

/** Sets one row to the values that it has, and rolls that back. If the first row is locked, it tries the last. */
async function byFiring(
  database: Database,
  table: TableName,
  account: string,
  ownTriggers: string[][],
): Promise<Definer["state"]> {
  const definition = await unlessLocked(database, async () =>
    (await mayLeaveTrace(database, table, ownTriggers)) ? undefined : readTable(database.control, table),
  );
  if (!definition) return "unknown";
  const { columns, indexes } = definition;
  const column = quoteName(columns.find(({ isGenerated }) => !isGenerated)?.name ?? "");
  const key = indexes.find(({ isUnique, isPlain }) => isUnique && isPlain);
  const target = `${quoteObject(table)} ${key ? `FORCE INDEX (${quoteName(key.name)})` : ""}`;
  const parts = (key?.columns ?? []).map((part, at) => ({
    ...part,
    sql: quoteName(part.name),
    value: `@migrate_key_${at}`,
  }));
  // By a unique index, since an UPDATE with ORDER BY may sort the whole table. Without one, the first row must do.
  const row = `WHERE ${parts.map(({ sql, value }) => `${sql} = ${value}`).join(" AND ") || "TRUE"} LIMIT 1`;
  for (const isLast of key ? [false, true] : [false]) {
    const order = parts.map(({ sql, descending }) => (descending === isLast ? sql : `${sql} DESC`));
    const choose = `SELECT ${parts.map(({ sql }) => sql)} INTO ${parts.map(({ value }) => value)} FROM ${target} ORDER BY ${order} LIMIT 1`;
    const { results, error } = await runWithoutWaiting(database, table, "READ COMMITTED", [
      key ? choose : "DO 0",
      `SELECT ${SHORT_TIME_LIMIT} 1 FROM ${target} ${row} FOR UPDATE`,
      `UPDATE ${target} SET ${column} = ${column} ${row}`,
    ]);
    if (!error) return results[1]?.rows.length ? "ok" : "unknown";
    // The error may be about our own account, or about the definer of another trigger.
    if (!error.message.includes(`'${partsOf(account)[0]}'@`)) continue;
    if (error.errno === Errno.NoSuchDefiner) return "missing";
    if (error.errno === Errno.TableDenied || error.errno === Errno.ColumnDenied) return "denied";
  }
  return "unknown";
}

function partsOf(account: string): string[] {
  const at = account.lastIndexOf("@");
  return [account.slice(0, at), account.slice(at + 1)];
}
