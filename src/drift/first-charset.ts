/**
 * Once a migration has run ALTER DATABASE, nothing records the character set that the database began with, and that its
 * earlier tables took. This lists the likely ones, which `drift` then tries.
 */

import type { ObjectDifference } from "../schema/compare.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import type { Database } from "../server/database.ts";

const MOST_FROM_TABLES = 4;
/** A converted table keeps a trace of one of these: its TEXT columns have grown to MEDIUMTEXT. */
const OLD_DEFAULTS = ["CHARACTER SET latin1", "CHARACTER SET utf8mb3"];

/** Clauses for ALTER DATABASE, the likeliest first. */
export async function likelyFirstCharsets(database: Database, live: SchemaObject[]): Promise<string[]> {
  const seen = live.flatMap((object) => {
    if (object.type === "FUNCTION") {
      const [, charset, collation] = /RETURNS .*? CHARSET (\w+)(?: COLLATE (\w+))?/.exec(object.sql) ?? [];
      return clauseOf(charset, collation);
    }
    if (object.type !== "TABLE") return [];
    const own = clauseOf(object.options.get("DEFAULT CHARSET"), object.options.get("COLLATE"));
    return [...new Set([...own, ...object.columns.flatMap(({ charset, collation }) => clauseOf(charset, collation))])];
  });
  const byUse = [...Map.groupBy(seen, (clause) => clause)].sort(([, a], [, b]) => b.length - a.length);
  const [[ofServer, ofDatabase] = []] = await database.control.query("SELECT @@collation_server, @@collation_database");
  const fromTables = byUse.map(([clause]) => clause).filter((clause) => clause !== `COLLATE ${ofDatabase}`);
  return [...new Set([...fromTables.slice(0, MOST_FROM_TABLES), `COLLATE ${ofServer}`, ...OLD_DEFAULTS])];
}

/** Whether another character set at the start could make it go away. An index that is too long gets a prefix or a hash. */
export function mayComeFromCharset({ type, change, diff }: ObjectDifference): boolean {
  const signs = /^[-+].*(CHARSET|CHARACTER SET|COLLATE|text\b|`\(\d+\)|USING HASH|convert\()/m;
  return type !== "database" && change === "changed" && signs.test(diff);
}

function clauseOf(charset: string | undefined, collation: string | undefined): string[] {
  return collation ? [`COLLATE ${collation}`] : charset ? [`CHARACTER SET ${charset}`] : [];
}
