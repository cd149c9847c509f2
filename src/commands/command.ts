/** What all commands share: how one is declared, the common flags, and opening the folder and the database. */
import type { ArgsDef, CommandDef, ParsedArgs } from "citty";
import { settingsFor } from "../config/databases.ts";
import type { EnvFile } from "../config/env-file.ts";
import { type Flags, folderSetting, loadSettings, type Settings } from "../config/settings.ts";
import type { Selection } from "../deploy/many/selection.ts";
import { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import { type Folder, readFolder } from "../migrations/folder.ts";
import type { CommandResult } from "../output/result.ts";
import { Database } from "../server/database.ts";

export const SHARED_ARGS = {
  env: { type: "string", valueHint: "file", description: "the env file (default .env)" },
  dir: { type: "string", valueHint: "folder", description: "the migrations (default migrations)" },
  table: { type: "string", valueHint: "name", description: "the history table (default migrations)" },
  database: { type: "string", valueHint: "name", description: "the database (default DB_NAME)" },
  json: { type: "boolean", description: "print one JSON document" },
  wait: { type: "string", valueHint: "duration", description: "wait for the server to come up, as in 30s" },
  "lock-timeout": { type: "string", valueHint: "duration", description: "wait for another run (default 10m)" },
  help: { type: "boolean", description: "show help" },
  version: { type: "boolean", description: "show the version" },
} as const satisfies ArgsDef;

/** For the commands that can work on many databases. */
export const DATABASES_ARG = {
  databases: { type: "string", valueHint: "list", description: "work on each of these, as in 'shop,tenant_*'" },
} as const satisfies ArgsDef;

/** The headings under which the commands are listed, in order. */
export const PURPOSES = {
  everyday: "Everyday",
  check: "Check before a deploy",
  inspect: "Look at the live schema",
  repair: "Repair, undo or adopt",
};

export interface Command {
  name: string;
  purpose: keyof typeof PURPOSES;
  summary: string;
  /** The first is the one that the list of commands shows. */
  examples: string[];
  args: ArgsDef;
  /** Its last positional argument may be given any number of times. */
  takesMany: boolean;
  definition: CommandDef;
}

interface Specification<Args extends ArgsDef> extends Pick<Command, "name" | "purpose" | "summary" | "examples"> {
  args: Args;
  takesMany?: boolean;
  run(args: ParsedArgs<Args & typeof SHARED_ARGS>, operator: Operator): CommandResult | Promise<CommandResult>;
}

/** A citty command with the shared flags. It gets the operator as its data, and returns a result. */
export function command<const Args extends ArgsDef>({
  run,
  takesMany = false,
  ...about
}: Specification<Args>): Command {
  const definition: CommandDef<Args & typeof SHARED_ARGS> = {
    meta: { name: about.name, description: about.summary },
    args: { ...about.args, ...SHARED_ARGS },
    run: ({ args, data }) => run(args, data as Operator),
  };
  return { ...about, takesMany, definition: definition as unknown as CommandDef };
}

/** The warnings come at once, since an overridden setting may be the cause of the error that follows. */
export function settingsOf(flags: Flags & { database?: string | undefined }, operator: Operator): Settings {
  const { database, databases } = flags;
  if (database !== undefined && databases !== undefined)
    throw new MigrateError("usage", "Give --database or --databases, not both.");
  const settings = loadSettings({ ...flags, databases: database ?? databases }, process.env);
  for (const warning of settings.warnings) operator.warn(warning);
  return database === undefined ? settings : settingsFor(settings, database);
}

/** The folder's path, for a command that needs no database. */
export function dirOf(flags: Flags, file: EnvFile, operator: Operator): string {
  const { dir, warnings } = folderSetting(flags, process.env, file);
  for (const warning of warnings) operator.warn(warning);
  return dir;
}

export function folderAt({ dir, isRecursive }: Pick<Settings, "dir" | "isRecursive">, operator: Operator): Folder {
  const folder = readFolder(dir, isRecursive);
  for (const warning of folder.warnings) operator.warn(warning);
  return folder;
}

export async function withDatabase<T>(
  settings: Settings,
  operator: Operator,
  work: (database: Database) => Promise<T>,
  { mayBeMissing = false } = {},
): Promise<T> {
  const database = await Database.open(settings, operator, { mayBeMissing });
  try {
    return await work(database);
  } finally {
    database.control.close();
  }
}

export function withProject<T>(
  settings: Settings,
  operator: Operator,
  work: (database: Database, folder: Folder) => Promise<T>,
  { mayBeMissing = false } = {},
): Promise<T> {
  const folder = projectFolder(settings, operator);
  return withDatabase(settings, operator, (database) => work(database, folder), { mayBeMissing });
}

/** `withProject` for `--databases`. The folder is listed once for them all. */
export async function withSelection<T>(
  settings: Settings,
  list: string,
  operator: Operator,
  work: (selection: Selection, folder: Folder) => Promise<T>,
  { mayBeMissing = false } = {},
): Promise<T> {
  const folder = projectFolder(settings, operator);
  const { Selection } = await import("../deploy/many/selection.ts");
  const selection = await Selection.open(settings, list, operator, mayBeMissing);
  try {
    return await work(selection, folder);
  } finally {
    selection.close();
  }
}

function projectFolder(settings: Settings, operator: Operator): Folder {
  const folder = folderAt(settings, operator);
  // A deploy with a mistyped path would pass, and apply nothing.
  if (!folder.exists && settings.isDirNamed)
    throw new MigrateError("not_found", `There is no folder ${settings.dir}. Check --dir and MIGRATE_DIR.`);
  return folder;
}
