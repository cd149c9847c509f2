/** The schema of the real database, as `schema` prints it and `drift` checks it. */

import { readEvents } from "../records/events.ts";
import { importedTable } from "../records/foreign-history.ts";
import type { Database } from "../server/database.ts";
import type { SchemaObject } from "./model/schema-object.ts";
import { withoutOwnTables } from "./own-tables.ts";
import { readSchema } from "./read.ts";
import { hiddenObjects, hiddenWarning } from "./visibility.ts";

export interface Warner {
  warn(text: string): void;
}

/** The live schema, without any history of ours, or the table of a tool whose history was imported. */
export async function liveSchema(database: Database): Promise<SchemaObject[]> {
  const isImported = await importedTables(database);
  return withoutOwnTables(await readSchema(database, database.name)).filter((object) => !isImported(object));
}

/** Tells the history tables that `baseline --from` has read, and their lock tables. */
export async function importedTables(database: Database): Promise<(object: SchemaObject) => boolean> {
  const fold = database.server.foldName;
  const imported = (await readEvents(database)).flatMap(({ action }) => importedTable(action) ?? []).map(fold);
  return ({ type, name }) => type === "TABLE" && imported.includes(fold(name).replace(/_lock$/, ""));
}

/** Warns of each kind of object that the account cannot see, and returns those kinds. */
export async function warnOfHidden(database: Database, operator: Warner, result: string): Promise<string[]> {
  const hidden = await hiddenObjects(database);
  for (const each of hidden) operator.warn(hiddenWarning(each, result));
  return hidden.map(({ objects }) => objects);
}
