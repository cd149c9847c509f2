/** The `baseline` command, for a database that already has what some migrations would make. */

import { MigrateError } from "../../errors.ts";
import type { Operator } from "../../executor/operator.ts";
import type { Folder, Migration } from "../../migrations/folder.ts";
import { compareVersions, findByName, versionOf } from "../../migrations/names.ts";
import { eventSql } from "../../records/events.ts";
import {
  type ForeignTool,
  heldLock,
  historyOf,
  importAction,
  readForeignHistory,
} from "../../records/foreign-history.ts";
import { historySql } from "../../records/history.ts";
import { prepareTables } from "../../records/journal.ts";
import { fingerprint, type Overview, survey } from "../../records/overview.ts";
import { RunLock } from "../../records/run-lock.ts";
import type { Database } from "../../server/database.ts";
import { findResumable } from "../resumable.ts";
import { describeTarget } from "../target.ts";
import { selectPending } from "../up.ts";
import { appliedBy } from "./covered-files.ts";
import { foreignCodeWarning } from "./foreign-code.ts";

interface BaselineOptions {
  through: string | undefined;
  from: ForeignTool | undefined;
  fromTable: string | undefined;
  dryRun: boolean;
  isOneOfMany?: boolean;
}

/** Records migrations as applied without running them, all or none. Returns their names. */
export async function baseline(
  database: Database,
  folder: Folder,
  operator: Operator,
  options: BaselineOptions,
): Promise<string[]> {
  const work = async () => {
    const overview = await survey(database, withoutLaterSnapshots(folder, options.through));
    await findResumable(database, overview.entries, "up", false, "baseline");
    const migrations = await choose(database, folder, overview, options);
    const warning = foreignCodeWarning(migrations, database.settings);
    if (warning) operator.warn(warning);
    if (options.from) noteGaps(overview, migrations, options.from, operator);
    const action = options.from ? importAction(options.from, options.fromTable) : "baseline";
    const statements = migrations.flatMap((migration) => [
      historySql.insert(database, migration.name, false),
      ...eventSql(database, migration.name, action, {
        fingerprint: readableFingerprint(database, migration, operator),
      }),
    ]);
    if (!options.dryRun && statements.length > 0) {
      operator.target(describeTarget(database.settings, [database.name]));
      await prepareTables(database, overview.history);
      await database.control.transaction(statements);
    }
    return migrations.map(({ name }) => name);
  };
  return options.dryRun ? work() : RunLock.hold(database, operator, work);
}

async function choose(
  database: Database,
  folder: Folder,
  overview: Overview,
  { through, from, fromTable, isOneOfMany = false }: BaselineOptions,
): Promise<Migration[]> {
  if (!from)
    return selectPending(overview, { through }).flatMap(({ migration, row }) => (migration && !row ? migration : []));
  const table = fromTable ?? historyOf(from).table;
  const rows = await readForeignHistory(database, from, table, isOneOfMany);
  const lock = await heldLock(database, from, table);
  if (lock) {
    throw new MigrateError(
      "foreign_history",
      `Nothing was imported: ${lock} is set, so a ${from} run is at work or died halfway. Settle that with ${from} first.`,
    );
  }
  const recorded = new Set(overview.entries.filter(({ row }) => row).map(({ migration }) => migration));
  return appliedBy(from, rows, folder.migrations).filter((migration) => !recorded.has(migration));
}

/** Drizzle, for one, skips for good a file that was merged late. Its author may believe that it has run. */
function noteGaps({ entries }: Overview, imported: Migration[], tool: ForeignTool, operator: Operator): void {
  const recorded = new Set<Migration | undefined>(imported);
  const last = entries.findLastIndex(({ migration }) => recorded.has(migration) && !migration?.repeatable);
  for (const { name, row, migration } of entries.slice(0, Math.max(0, last))) {
    if (!row && !recorded.has(migration) && !migration?.isSnapshot)
      operator.warn(
        `${tool} has not applied ${name}, though it has later ones. It stays pending, and \`up\` will run it.`,
      );
  }
}

/** A Flyway `B` file or an Atlas checkpoint hides the files that it covers, but the database may be at one of them. */
function withoutLaterSnapshots(folder: Folder, through: string | undefined): Folder {
  const { migrations } = folder;
  if (through === undefined || !migrations.some(({ isSnapshot }) => isSnapshot)) return folder;
  // A `B` file shares its version with a `V` file, so there the version decides, and not the place.
  const version = folder.format?.name === "flyway" ? versionOf(through.replace(/^\d/, "V$&")) : undefined;
  const end = version ? undefined : migrations.indexOf(findByName(migrations, through));
  const isLater = ({ name }: Migration, at: number) =>
    end === undefined ? compareVersions(versionOf(name) ?? "", version ?? "") > 0 : at > end;
  return {
    ...folder,
    migrations: migrations.filter((migration, at) => !(migration.isSnapshot && isLater(migration, at))),
  };
}

/** A file that has long been applied need not be one that we could run. */
function readableFingerprint(database: Database, migration: Migration, operator: Operator) {
  try {
    return fingerprint(database, migration);
  } catch (error) {
    if (!(error instanceof MigrateError) || error.code === "unreadable") throw error;
    operator.warn(`${error.message} It is recorded without a checksum.`);
    return undefined;
  }
}
