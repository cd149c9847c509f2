/** `migrate lint`: chooses the files to check for unsafe changes. It needs no server. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { readEnvFile } from "../config/env-file.ts";
import { recursiveSetting } from "../config/settings.ts";
import { MigrateError } from "../errors.ts";
import { lint } from "../lint/lint.ts";
import { neverRun } from "../lint/never-run.ts";
import { type Folder, migrationAt, readFolder } from "../migrations/folder.ts";
import { findByName } from "../migrations/names.ts";
import { lintResult } from "../output/lint.ts";
import { command, dirOf, folderAt } from "./command.ts";

export default command({
  name: "lint",
  purpose: "check",
  summary: "find unsafe changes, without a database",
  examples: ["migrate lint --since 0042", "migrate lint", "migrate lint migrations/0043_drop_notes.sql"],
  args: {
    file: { type: "positional", required: false, description: "the files to check (default: the whole folder)" },
    since: { type: "string", valueHint: "name", description: "skip the migrations older than this one" },
  },
  takesMany: true,
  run(args, operator) {
    const file = readEnvFile(args.env);
    const dir = dirOf(args, file, operator);
    const isRecursive = recursiveSetting({ ...process.env, ...file.values });
    const absent = (args._.length > 0 ? args._ : [dir]).find((path) => !existsSync(path));
    // Otherwise a mistyped path would pass, with nothing checked.
    if (absent !== undefined && (args._.length > 0 || dir !== "migrations" || args.dir !== undefined))
      throw new MigrateError("not_found", `Cannot lint ${absent}: there is no such file or folder.`);
    const { migrations, chosen, folder } =
      args._.length > 0 ? namedFiles(args._, dir, isRecursive) : wholeFolder(folderAt({ dir, isRecursive }, operator));
    if (args.since !== undefined) {
      for (const older of migrations.slice(0, migrations.indexOf(findByName(migrations, args.since))))
        chosen.delete(older);
    }
    const idle = new Map((folder ? neverRun(folder) : []).map(({ path }) => [resolve(path), path]));
    for (const migration of chosen) {
      const path = idle.get(resolve(migration.path));
      if (path === undefined) continue;
      chosen.delete(migration);
      // A file that was named must not seem to have passed, if its author may expect it to run.
      const warning = args._.length > 0 && folder?.warnings.find((text) => text.startsWith(`${path} is not run`));
      if (warning) operator.warn(warning);
    }
    const running = migrations.filter(({ path }) => !idle.has(resolve(path)));
    return lintResult(
      lint(running, (migration) => chosen.has(migration)),
      chosen.size,
      process.env.GITHUB_ACTIONS === "true",
    );
  },
});

function wholeFolder(folder: Folder) {
  return { migrations: folder.migrations, chosen: new Set(folder.migrations), folder };
}

/** A named file of the project's folder is read among its neighbours, which tell what its columns were. */
function namedFiles(paths: string[], dir: string, isRecursive: boolean) {
  const named = new Map(paths.map((path) => [resolve(path), migrationAt(path)]));
  const isInFolder = [...named.keys()].some((path) => path.startsWith(`${resolve(dir)}/`));
  const folder = isInFolder ? readFolder(dir, isRecursive) : undefined;
  const neighbours = (folder?.migrations ?? []).map((migration) => {
    const given = named.get(resolve(migration.path));
    // Only the folder knows the name of a `migration.sql`.
    return given ? Object.assign(given, { name: migration.name, listedAt: migration.listedAt }) : migration;
  });
  return { migrations: [...new Set([...neighbours, ...named.values()])], chosen: new Set(named.values()), folder };
}
