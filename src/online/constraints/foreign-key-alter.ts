/** Changes the foreign keys of one table. Each ALTER is to the catalog alone, checks no rows, and takes an instant. */

import { sameName } from "../../schema/model/names.ts";
import { isWorkName, type WorkNames } from "../../schema/work-names.ts";
import { quoteName, quoteObject } from "../../sql/quote.ts";
import type { ImplicitIndexes } from "../copy/copy-plan.ts";
import type { CopySession, TableLock } from "../copy/copy-session.ts";
import { isSameTable, type ResolvedForeignKey, readPrinted, type TableName } from "../table-definition.ts";
import { lacking, withOriginalName, withWorkName } from "./foreign-keys.ts";
import { IndexKeeper } from "./implicit-indexes.ts";

export interface ForeignKeyOwner {
  table: TableName;
  implicitIndexes?: ImplicitIndexes | undefined;
  /** The foreign keys that it may hold under an interim name, if an earlier change was interrupted. */
  foreignKeys?: ResolvedForeignKey[];
}

const MOST_ALTERS = 6;

/** `change` returns the wanted foreign keys, given the present ones. It is called again with its own result. */
export async function changeForeignKeys(
  session: CopySession,
  names: WorkNames,
  { table, implicitIndexes, foreignKeys: known = [] }: ForeignKeyOwner,
  change: (present: ResolvedForeignKey[]) => ResolvedForeignKey[],
): Promise<void> {
  const keeper = new IndexKeeper(session.capabilities, names, implicitIndexes);
  let isPinned = false;

  /** The clauses of the next ALTER. None if the table has the wanted foreign keys. */
  const next = async (): Promise<{ clauses: string[]; fks: ResolvedForeignKey[] }> => {
    const printed = await readPrinted(session.connection, table);
    if (!printed) return { clauses: [], fks: [] };
    const { foreignKeys: present, parts } = printed;
    const helpers = keeper.helpersAmong(present, isWorkName(table.name));
    const own = lacking(present, helpers);
    const wanted = change(own.map((fk) => withOriginalName(fk, [...known, ...keeper.foreignKeys], names, "i")));
    const fks = [...present, ...wanted, ...keeper.foreignKeys];
    if (helpers.length > 0) return { clauses: helpers.map(dropSql), fks };
    let [dropped, added] = [lacking(own, wanted), lacking(wanted, own)];
    const pins = isPinned ? [] : keeper.pinningClauses(parts.indexes, added, wanted);
    if (pins.length > 0) return { clauses: pins, fks };
    const addedAgain = keeper.foreignKeysToAddAgain(parts.indexes, added, lacking(wanted, added));
    // One statement cannot drop a name and use it again, so such foreign keys get an interim name first.
    if (addedAgain.length > 0 || added.some((fk) => dropped.some(({ name }) => sameName(name, fk.name)))) {
      dropped = [...dropped, ...addedAgain];
      added = [...added, ...addedAgain].map((fk) => withWorkName(fk, names, "i"));
    }
    return { clauses: [...dropped.map(dropSql), ...keeper.addingClauses(parts.indexes, added, present)], fks };
  };

  const alterAll = async () => {
    for (let round = 0; round < MOST_ALTERS; round++) {
      const { clauses } = await next();
      if (clauses.length === 0) return;
      await session.ddl(`ALTER TABLE ${quoteObject(table)} ${clauses.join(", ")}, ${session.withoutRebuild}`);
      isPinned ||= clauses.every((clause) => clause.startsWith("RENAME"));
    }
    throw new Error(`the server does not keep the foreign keys of ${table.name} as they are given`);
  };

  if (session.isLocked) return alterAll();
  const hasChanged = await session.withLockRetry(table.name, async () => {
    const { clauses, fks } = await next();
    if (clauses.length === 0) return false;
    // Nobody else uses the clone of a trial.
    if (table.name === names.of("try")) return void (await alterAll());
    await session.withTablesLocked(await locksFor(session, names, table, fks), alterAll);
    return true;
  });
  if (hasChanged) await session.letApplicationRun();
}

function dropSql({ name }: ResolvedForeignKey): string {
  return `DROP FOREIGN KEY ${quoteName(name)}`;
}

/**
 * The application reaches the work tables and the parents through the table, so it must be stopped there. A transaction
 * that had written the table would otherwise deadlock with us when it went on to its parent.
 */
async function locksFor(
  session: CopySession,
  names: WorkNames,
  table: TableName,
  fks: ResolvedForeignKey[],
): Promise<TableLock[]> {
  const named = (name: string) => ({ database: session.databaseName, name });
  const { locksTiedTables } = session.capabilities;
  const isReached = isSameTable(table, named(names.shadow)) || locksTiedTables;
  const tables = [table, ...(isReached && !isSameTable(table, named(names.table)) ? [named(names.table)] : [])];
  return locksOn(session, tables, fks);
}

/**
 * Write locks on those of the tables that exist. MySQL locks their parents by itself, but not the parents of the foreign
 * keys that are about to be added.
 */
export async function locksOn(
  session: CopySession,
  tables: TableName[],
  comingForeignKeys: ResolvedForeignKey[],
): Promise<TableLock[]> {
  const locks: TableLock[] = [];
  const covered = [...tables];
  for (const table of tables) {
    const printed = await readPrinted(session.connection, table);
    if (printed) locks.push({ table });
    covered.push(...(printed?.foreignKeys ?? []).map(({ parent }) => parent));
  }
  for (const { parent } of session.capabilities.locksTiedTables ? comingForeignKeys : []) {
    if (covered.some((table) => isSameTable(table, parent))) continue;
    covered.push(parent);
    if (await readPrinted(session.connection, parent)) locks.push({ table: parent, isForReading: true });
  }
  return locks;
}
