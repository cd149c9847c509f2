/** Builds the schema that the migrations make, pending ones included, in the scratch database that then takes the draft. */

import { assume, type Guess } from "../drift/expected-schema.ts";
import { mayComeFromCharset } from "../drift/first-charset.ts";
import { IndexPinner, mayComeFromPinning } from "../drift/pinned-indexes.ts";
import { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import type { Migration } from "../migrations/migration.ts";
import { variablesFor } from "../migrations/reading/variables.ts";
import { scriptOf, survey } from "../records/overview.ts";
import { compareSchemas } from "../schema/compare.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { replaysOf } from "../scratch/replay.ts";
import { type Replayable, type ReplayFailure, Sandbox, type Skipped } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import { settingHint } from "../scratch/table-settings.ts";
import type { Database } from "../server/database.ts";
import { BuildLog, SCHEMA_OBJECTS } from "./build-log.ts";
import { type Side, sideOf, withoutHistories } from "./side.ts";

/** The scratch database of the migrations, and what work on it needs. */
export interface Workspace {
  real: Database;
  scratch: Scratch;
  operator: Operator;
  replays: FolderReplay[];
  /** The real database's schema. It is read only where the replay leaves something open. */
  live(): Promise<SchemaObject[]>;
}

export interface Current {
  sandbox: Sandbox;
  side: Side;
  /** What the applied migrations alone made, if it was worth a look. */
  applied: SchemaObject[] | undefined;
}

/**
 * Repeatable files run after the new migration, so they are not run here. Without a guess, the result is undefined if
 * the real database suggests that one is needed.
 */
export async function buildCurrent(workspace: Workspace, guess: Guess | undefined): Promise<Current | undefined> {
  const { real, scratch } = workspace;
  await assume(scratch, guess ?? {});
  const sandbox = await Sandbox.create(real, scratch, { runsDynamicSql: true });
  const log = new BuildLog(real.name);
  const pinner = new IndexPinner(scratch, guess?.pinning ? await workspace.live() : [], guess?.pinning);
  const replays = workspace.replays.filter(({ repeatable }) => !repeatable);
  const lastApplied = replays.findLastIndex(({ isApplied }) => isApplied);
  let applied: SchemaObject[] | undefined;
  for (const [at, replay] of replays.entries()) {
    const probe = log.of(replay.file, !replay.isApplied, replay.isApplied ? pinner : undefined);
    const failure = await sandbox.run(replay, probe);
    if (failure && replay.isApplied && !guess) return undefined;
    if (failure) throw replayError(failure, sandbox.skipped);
    if (at === lastApplied) await scratch.matchRealKeys();
    const { setsCharset } = sandbox.confinement;
    const isOpen = setsCharset || pinner.sawOnline || log.gaps.some(({ objects }) => !objects);
    if (at !== lastApplied || !isOpen || replays.slice(0, at).some(({ isApplied }) => !isApplied)) continue;
    applied = withoutHistories(await sandbox.schema());
    const differences = compareSchemas(applied, await workspace.live());
    const needsGuess =
      (setsCharset && differences.some(mayComeFromCharset)) ||
      (pinner.sawOnline && mayComeFromPinning(undefined, differences));
    if (needsGuess && !guess) return undefined;
  }
  return { sandbox, side: await sideOf(scratch, sandbox, log), applied };
}

/** The file of each object that a repeatable file defines, by the object's key. */
export function repeatedObjects(real: Database, migrations: Migration[]): Map<string, string> {
  const files = new Map<string, string>();
  for (const migration of migrations.filter(({ repeatable, language }) => repeatable && language === "sql")) {
    const variables = variablesFor(migration, "up", real, false);
    for (const { head, kind } of scriptOf(real, migration, "up", { variables }))
      if (head === "CREATE" && SCHEMA_OBJECTS.test(kind.object ?? "") && !kind.temporary)
        files.set(`${kind.object} ${kind.targets[0]?.name}`, migration.path);
  }
  return files;
}

function replayError({ file, line, message }: ReplayFailure, skipped: Skipped[]): MigrateError {
  const causes = skipped.map((each) => `\nNot run, which may be the cause: ${each.file}:${each.line}: ${each.reason}`);
  return new MigrateError(
    "replay_failed",
    `The migrations do not run on an empty database: ${file}:${line}: ${message}${causes.slice(-5).join("")}${settingHint(message)}`,
    { file, line },
  );
}

export interface FolderReplay extends Replayable {
  migration: Migration;
  isApplied: boolean;
}

/** Every migration of the folder, applied or not, in the order in which they run on an empty database. */
export async function folderReplays(database: Database, folder: Folder, operator: Operator): Promise<FolderReplay[]> {
  const { entries } = await survey(database, folder);
  for (const { name } of entries.filter(({ migration }) => !migration))
    operator.warn(`${name} is applied but has no file. The objects that it created are left out of the comparison.`);
  // A pending file may need the application's rows as much as an applied one did.
  const files = entries.flatMap((entry) => (entry.migration ? { ...entry, migration: entry.migration } : []));
  const replays = await replaysOf(database, files, operator, { pastOf: ({ row }) => row ?? { appliedAt: null } });
  return files.map(({ migration, status }, at) => ({
    ...(replays[at] as Replayable),
    migration,
    isApplied: status === "applied",
  }));
}
