/** Keeps what a shadow copy has made out of a database's schema. */

import { MigrateError } from "../errors.ts";
import type { Connection } from "../server/connection.ts";
import { quoteName } from "../sql/quote.ts";
import { quotedNames } from "../sql/syntax/printed.ts";
import { parseTable } from "./model/table.ts";
import { isWorkName, WORK_MARK, workNamesOf } from "./work-names.ts";

/** An object as the catalog lists it: its type, its name, and for a trigger its table. */
type Listed = (string | null)[];

export function isWorkObject([type, name, table]: Listed): boolean {
  return (type === "TABLE" || type === "TRIGGER") && (isWorkName(name ?? "") || isWorkName(table ?? ""));
}

/**
 * During its cutover, a shadow copy moves foreign keys and triggers between the table and its work tables. Leaving ours
 * out would then show a table that lacks some of its own, so the schema is not read at all.
 */
export async function refuseDuringCutover(connection: Connection, listed: Listed[], tables: string[]): Promise<void> {
  let found = tables
    .filter((sql) => sql.includes(WORK_MARK))
    .flatMap(quotedNames)
    .find(isWorkName);
  for (const [type, name, table] of listed) {
    if (type === "TABLE" && name && isWorkName(name) && name.endsWith("_old")) {
      const [[, old] = []] = await connection.tryQuery(`SHOW CREATE TABLE ${quoteName(name)}`);
      const keys = old ? parseTable(old).foreignKeys : [];
      if (keys.some((key) => !isWorkName(key.name))) found ??= name;
    }
    if (type !== "TRIGGER" || !name || !table || isWorkName(name) === isWorkName(table)) continue;
    const names = workNamesOf(table);
    if (isWorkName(table) || name.startsWith(names.of("own_"))) found ??= name;
    if (name !== names.of("mirror_delete")) continue;
    const [[, shadow] = []] = await connection.tryQuery(`SHOW CREATE TABLE ${quoteName(names.shadow)}`);
    if (shadow && parseTable(shadow).foreignKeys.length > 0) found ??= names.shadow;
  }
  if (!found) return;
  throw new MigrateError(
    "schema",
    `An online change is in the middle of its swap (the cutover), so foreign keys and triggers are not where they belong (${found}). Try again once it has ended; \`migrate status\` says how to end one that has stopped.`,
  );
}
