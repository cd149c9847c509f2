/** Tells the tables of a second history of ours, as from `--table seeds`, by their columns. No migration makes them. */

import { EVENTS_DEFINITION } from "../records/events.ts";
import { JOURNAL_DEFINITION } from "../records/journal-entry.ts";
import type { SchemaObject } from "./model/schema-object.ts";
import type { TableParts } from "./model/table.ts";

const namesIn = (definition: string) => [...definition.matchAll(/^ {2}(\w+)/gm)].map(([, name]) => name).join();
const COLUMNS_BY_SUFFIX = Object.entries({
  _events: namesIn(EVENTS_DEFINITION),
  _journal: namesIn(JOURNAL_DEFINITION),
  _lease: "id,token,node,holder,beats,beat_at",
});
/** A history may have any name and may stand alone, so its types count too. */
const HISTORY = /^id int(\(10\))? unsigned,name varchar\(255\),dirty tinyint\(1\),applied_at datetime$/;

export function hasOwnShape(table: string, { columns }: TableParts): boolean {
  if (HISTORY.test(columns.map(({ name, fullType }) => `${name} ${fullType}`).join())) return true;
  return COLUMNS_BY_SUFFIX.some(
    ([suffix, names]) => table.endsWith(suffix) && names === columns.map(({ name }) => name).join(),
  );
}

/** Their triggers go with them. */
export function withoutOwnTables(objects: SchemaObject[]): SchemaObject[] {
  const own = objects.filter((object) => object.type === "TABLE" && hasOwnShape(object.name, object));
  return objects.filter(
    (object) => !own.some((table) => table === object || (object.type === "TRIGGER" && object.table === table.name)),
  );
}
