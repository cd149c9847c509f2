/**
 * Finds, among the files that `baseline` adopts, code that is written for another tool's API. Its files are named like our code
 * migrations but cannot run here, so no new database could be built from them, nor a scratch one for `drift`.
 */
import { readFileSync } from "node:fs";
import type { Settings } from "../../config/settings.ts";
import { shellWord } from "../../config/suggest.ts";
import type { Migration } from "../../migrations/migration.ts";

/** What each tool's files have, and a migration for knex has not. */
const SIGNS = {
  TypeORM: /\bimplements\s+(\w+\.)?MigrationInterface\b|\bclass\b[\s\S]*\bup\s*\(\s*queryRunner\b/,
  Sequelize:
    /\bup\b[^{};]*(\{\s*context\s*:\s*)?\bqueryInterface\b|\bup\b[^{};]*,\s*(Sequelize|DataTypes)\b|\.getQueryInterface\(/,
  Kysely:
    /\bup\b[^{};]*\bKysely\s*<|\bdb\s*\.(schema|insertInto|updateTable|deleteFrom)\b[\s\S]*\.execute\(\)|`\s*\.execute\(db\)/,
  MikroORM: /["']@mikro-orm\/migrations["']/,
  AdonisJS: /["'](@adonisjs\/lucid\/schema|@ioc:Adonis\/Lucid\/Schema)["']/,
  "db-migrate": /\bexports\._meta\s*=|\bdb\.runSql\(/,
};

/** Only a warning: the signs can mislead, and a team that builds no new databases loses nothing. */
export function foreignCodeWarning(
  migrations: Migration[],
  { dir, table, repeatedFlags }: Settings,
): string | undefined {
  for (const { path, language } of migrations) {
    const code = language === "code" ? codeOf(path) : "";
    const [tool] = Object.entries(SIGNS).find(([, sign]) => sign.test(code)) ?? [];
    if (!tool) continue;
    const folder = dir.replace(/\/+$/, "");
    return [
      `${path} is written for ${tool}. Such files cannot run here, so no new database can be built from them.`,
      `Apply what is pending with ${tool}, then put its files aside and start from the live schema:`,
      `  mv ${shellWord(folder)} ${shellWord(`${folder}.old`)}`,
      `  mkdir ${shellWord(folder)}`,
      `  migrate schema${repeatedFlags} > ${shellWord(`${folder}/0001_schema.sql`)}`,
      `  migrate baseline${repeatedFlags}`,
      `The old names then count as missing, until you delete their rows from the table ${table}.`,
    ].join("\n");
  }
  return undefined;
}

/** Without comments, since a file that was ported may still tell of its past. */
function codeOf(path: string): string {
  try {
    return readFileSync(path, "utf8").replace(/(?<=^|\s)(\/\/.*|\/\*[\s\S]*?\*\/)/g, "");
  } catch {
    // Taking its checksum reports that.
    return "";
  }
}
