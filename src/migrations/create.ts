/** Names and writes a new migration file. It never overwrites one. */
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { codeOf, MigrateError, systemReason } from "../errors.ts";
import { type Folder, readFolder } from "./folder.ts";
import { fileNameOf, type Migration, writtenAt } from "./migration.ts";
import { inRunOrder } from "./names.ts";

// With the timestamp and the extension, this fills the 255 bytes of a file name.
const MAX_NAME = 233;
const MAX_FILE_NAME = 255;
const LATEST = Date.UTC(9999, 11, 31);

/** Writes a new migration and returns its path. */
export function createMigration(dir: string, title: string, language: "sql" | "ts" | "js"): string {
  const name = titleOf(title);
  try {
    mkdirSync(dir, { recursive: true });
    const { format, migrations = [] } = toolFolder(dir) ?? {};
    // Among a tool's files, ours take their turn by time, and another machine's clock may have been ahead.
    for (let now = timeAfter(migrations); ; now++) {
      const stamp = stampOf(now);
      if (readdirSync(dir).some((file) => file.includes(stamp))) continue;
      const special = format?.layout?.newName?.(migrations, stamp, name);
      const fits = special !== undefined && `${special}.${language}`.length <= MAX_FILE_NAME;
      const file = `${fits ? special : `${stamp}_${name}`}.${language}`;
      if (writeNew(join(dir, file), language === "sql" ? headerOf(file) : codeTemplate(file, language)))
        return join(dir, file);
    }
  } catch (error) {
    throw unwritable(dir, error);
  }
}

/** The part of a file's name that the user gives. */
export function titleOf(title: string): string {
  const name = title
    .trim()
    .toLowerCase()
    .replace(/\s+/g, "_")
    .replace(/[^a-z0-9_]/g, "");
  if (name === "")
    throw new MigrateError("invalid_name", "A migration's name needs a letter or a digit: migrate create add_users");
  if (name.length > MAX_NAME)
    throw new MigrateError("invalid_name", `A migration's name has at most ${MAX_NAME} characters.`);
  return name;
}

/** The name for an SQL file that builds on all the migrations, and so must run after them, however they are named. */
export function nameAfterAll({ format, migrations }: Folder, title: string): string {
  const stamp = stampOf(timeAfter(migrations));
  const ours = `${stamp}_${title}.sql`;
  const special = format?.layout?.newName?.(migrations, stamp, title);
  if (format?.layout) return special !== undefined && special.length + 4 <= MAX_FILE_NAME ? `${special}.sql` : ours;
  const last = migrations.findLast(({ repeatable }) => !repeatable);
  if (!last) return ours;
  const lastFile = fileNameOf(last.path);
  // After `init.sql` comes `init_<time>_<title>.sql`.
  const stems = [last.name.replace(/_\d{17}_\w*$/, ""), last.name, lastFile];
  const names = [ours, ...stems.map((stem) => `${stem}_${ours}`)];
  return names.find((name) => inRunOrder([name, lastFile], (file) => file)[1] === name) ?? ours;
}

/** Writes a migration that has its statements already, and returns its path. */
export function writeMigration(dir: string, file: string, statements: string): string {
  const path = join(dir, file);
  try {
    mkdirSync(dir, { recursive: true });
    writeFileSync(path, `${headerOf(file)}\n${statements}`, { flag: "wx" });
    return path;
  } catch (error) {
    // Half a file would pass for a migration.
    if (codeOf(error) === "ENOSPC" || codeOf(error) === "EDQUOT") rmSync(path, { force: true });
    throw unwritable(dir, error);
  }
}

function timeAfter(migrations: Migration[]): number {
  const time = migrations.reduce((latest, other) => Math.max(latest, (writtenAt(other) ?? 0) + 1), Date.now());
  return Math.min(time, LATEST);
}

function stampOf(time: number): string {
  return new Date(time).toISOString().replace(/\D/g, "");
}

function headerOf(file: string): string {
  return `-- ${file}\n-- refs:\n`;
}

function unwritable(dir: string, error: unknown): MigrateError {
  return new MigrateError("folder", `Cannot write to the folder ${dir}: ${systemReason(error)}. Check --dir.`);
}

/** The folder, if it has a tool's layout. Sub-folders count, since another environment may turn them on. */
function toolFolder(dir: string): Folder | undefined {
  try {
    const { format } = readFolder(dir);
    const whole = format && readFolder(dir, true);
    return whole?.format === format ? whole : undefined;
  } catch (error) {
    // What is wrong with the folder is for the other commands to say.
    if (error instanceof MigrateError) return undefined;
    throw error;
  }
}

function writeNew(path: string, text: string): boolean {
  try {
    writeFileSync(path, text, { flag: "wx" });
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST") return false;
    throw error;
  }
}

const OPENINGS = {
  ts: `import type { Knex, Tools } from "mysql-migrate";

export async function up(db: Knex, { batch }: Tools): Promise<void> {`,
  js: `
/**
 * @param {import("mysql-migrate").Knex} db
 * @param {import("mysql-migrate").Tools} tools
 */
export async function up(db, { batch }) {`,
};

function codeTemplate(file: string, language: "ts" | "js"): string {
  return `// ${file}
// refs:
${OPENINGS[language]}
  // await db.schema.alterTable("users", (table) => table.string("locale", 8));
  // await batch(db("users").update({ locale: "en" }), { size: 1000, pause: "100ms" });
}
`;
}
