/** What is expected of the objects that migrations define, and that may not be created in a scratch database. */

import { type Definition, type SchemaObject, sqlOfObject } from "../schema/model/schema-object.ts";
import { nameIn, typeIn } from "../scratch/confinement/object-keys.ts";
import type { Withheld } from "../scratch/confinement/withheld.ts";
import { comparableBody } from "../sql/syntax/programs/comparable.ts";
import type { Sql } from "../sql/text.ts";

export function unbuiltObjects(withheld: Withheld, live: SchemaObject[], database: string): Definition[] {
  return [...withheld.definitions].flatMap(([key, sql]) =>
    withheld.unsureObjects.has(key) ? [] : expectedDefinition(key, sql, live, database),
  );
}

/** An object that could not safely be created is compared by its body as written, or failing that by being there. */
function expectedDefinition(key: string, sql: Sql, live: SchemaObject[], database: string): Definition[] {
  const [type, name] = [typeIn(key) as SchemaObject["type"], nameIn(key)];
  if (!/^(TABLE|VIEW|PROCEDURE|FUNCTION|TRIGGER|EVENT|PACKAGE( BODY)?)$/.test(type)) return [];
  const isPackage = type.startsWith("PACKAGE");
  const isNamed = (other: string) => (isPackage ? other.toLowerCase() === name.toLowerCase() : other === name);
  const actual = live.find((object) => object.type === type && isNamed(object.name));
  const bodyOf = (text: Sql) => comparableBody(text).replaceAll(` ${database} . `, " ");
  if (actual && (isPackage || bodyOf(sqlOfObject(actual)) === bodyOf(sql)))
    return [{ type, name: actual.name, sql: actual.sql, settings: actual.settings }];
  return [{ type, name, sql: sql.bytes.toString(), settings: { sql_mode: sql.mode.sqlMode } }];
}
