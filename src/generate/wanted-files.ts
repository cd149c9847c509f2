/** Reads the file or the folder that holds the wanted schema, and refuses what is wrong with it before a server sees it. */

import { readdirSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { codeOf, MigrateError, systemReason } from "../errors.ts";
import { migrationAt } from "../migrations/migration.ts";
import { compareText } from "../migrations/names.ts";
import { type Inspection, inspect } from "../migrations/reading/inspect.ts";
import { invalidFile, type Script, type ScriptStatement } from "../migrations/reading/script.ts";
import { variablesFor } from "../migrations/reading/variables.ts";
import { scriptOf } from "../records/overview.ts";
import { keysOf } from "../scratch/confinement/object-keys.ts";
import type { Database } from "../server/database.ts";
import { headOf, replacesObject } from "../sql/classify.ts";
import { renamedTables } from "../sql/syntax/tables/questions.ts";
import { SCHEMA_OBJECTS } from "./build-log.ts";
import { inWords } from "./side.ts";

export interface WantedFile {
  script: Script;
  inspection: Inspection;
  /** Without those that only bring rows. */
  statements: ScriptStatement[];
}

export interface WantedStatement {
  file: string;
  statement: ScriptStatement;
}

export interface WantedSql {
  files: WantedFile[];
  /** The CREATE of each object, by `TYPE name`. */
  places: Map<string, WantedStatement>;
  /** The first statement that writes rows, which are no part of a schema. */
  firstWrite: WantedStatement | undefined;
}

/** The file itself, or the SQL files in the folder and below it. The migrations may lie in there, and are left out. */
export function wantedPaths(path: string, migrationsDir: string): string[] {
  try {
    if (!statSync(path).isDirectory()) return [path];
    const seen = new Set(statSync(migrationsDir, { throwIfNoEntry: false }) ? [realpathSync(migrationsDir)] : []);
    if (seen.has(realpathSync(path)))
      throw new MigrateError("usage", `${path} holds the migrations. --from takes the schema that they should make.`);
    const paths = sqlFilesIn(path, seen);
    if (paths.length === 0) throw new MigrateError("empty_schema", `There is no .sql file in ${path}. Check --from.`);
    return paths;
  } catch (error) {
    if (error instanceof MigrateError) throw error;
    const code = codeOf(error) === "ENOENT" ? "not_found" : "unreadable";
    const failed = (error as { path?: string }).path ?? path;
    throw new MigrateError(code, `Cannot read ${failed}: ${systemReason(error)}. Check --from.`);
  }
}

function sqlFilesIn(folder: string, seen: Set<string>): string[] {
  const real = realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  const names = readdirSync(folder).filter((name) => !name.startsWith("."));
  return names.sort(compareText).flatMap((name) => {
    const path = join(folder, name);
    if (statSync(path).isDirectory()) return sqlFilesIn(path, seen);
    return /\.sql$/i.test(name) ? path : [];
  });
}

export function readWanted(database: Database, paths: string[]): WantedSql {
  const wanted: WantedSql = { files: [], places: new Map(), firstWrite: undefined };
  for (const file of paths) {
    const migration = migrationAt(file);
    const script = scriptOf(database, migration, "up", { variables: variablesFor(migration, "up", database, false) });
    const inspection = inspect(script);
    refuseDownPart(database, file);
    const statements: ScriptStatement[] = [];
    for (const statement of script) {
      const { effect } = statement.kind;
      if (effect === "write") wanted.firstWrite ??= { file, statement };
      if (/^(write|lock|unlock|begin|commit|rollback|none)$/.test(effect)) continue;
      notePlace(wanted.places, { file, statement });
      statements.push(statement);
    }
    wanted.files.push({ script, inspection, statements });
  }
  return wanted;
}

/** What stands below a comment such as `-- down` is not read, and its objects would be dropped. */
function refuseDownPart(database: Database, file: string): void {
  const [first] = scriptOf(database, migrationAt(file), "down");
  if (first)
    throw invalidFile(file, first.line, "a comment before this starts a down part, which a schema cannot have");
}

/** A dump creates a placeholder for each view and replaces it later, so a file may replace what it has defined itself. */
function notePlace(places: Map<string, WantedStatement>, place: WantedStatement): void {
  const { kind, line } = place.statement;
  for (const { from } of renamedTables(kind)) places.delete(`TABLE ${from.name}`);
  if (!SCHEMA_OBJECTS.test(kind.object ?? "") || kind.temporary) return;
  for (const key of keysOf(kind)) {
    const earlier = places.get(key);
    const isOwn = earlier?.file === place.file;
    if (headOf(kind) === "DROP" && isOwn) places.delete(key);
    if (headOf(kind) !== "CREATE") continue;
    if (earlier && !(isOwn && replacesObject(kind))) {
      throw invalidFile(
        place.file,
        line,
        `${inWords(key)} is already defined at ${earlier.file}:${earlier.statement.line}`,
      );
    }
    places.set(key, place);
  }
}
