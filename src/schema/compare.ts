/**
 * Compares two schemas object by object, and shows each difference as a diff of the two definitions. The order of
 * columns and of triggers counts. That of indexes, constraints and options does not: it only tells how a table came about.
 */

import { modeOf } from "../sql/mode.ts";
import { tokensKey } from "../sql/syntax/printed.ts";
import { isSameCode } from "../sql/syntax/programs/same-code.ts";
import { withPlainStrings } from "../sql/syntax/tables/printed.ts";
import { type Sql, sqlOf } from "../sql/text.ts";
import { diffLines } from "./diff-lines.ts";
import { withMarks } from "./lost-characters.ts";
import {
  type Definition,
  type SchemaObject,
  sqlOfObject,
  type TableObject,
  type Trigger,
} from "./model/schema-object.ts";
import { optionsInForce, tableSql } from "./model/table.ts";

export interface ObjectDifference {
  type: string;
  name: string;
  /** `missing` is expected but not there; `extra` is there but not expected. */
  change: "missing" | "extra" | "changed";
  /** Lines that start with `-` are expected, and those with `+` are what is there. */
  diff: string;
}

interface CompareOptions {
  /** More objects that are expected, and known only by their text. */
  unparsed?: Definition[];
  /** The events whose dates count. Those of others may depend on when they were made. */
  datedEvents?: Set<string>;
}

export function compareSchemas(
  expected: SchemaObject[],
  actual: SchemaObject[],
  { unparsed = [], datedEvents }: CompareOptions = {},
): ObjectDifference[] {
  const [parsed, found] = [byIdentity(expected), byIdentity(actual)];
  const wanted = byIdentity<Definition>([...expected, ...unparsed]);
  const moved = movedTriggers(expected, actual);
  return [...new Map([...wanted, ...found])].flatMap(([identity, { type, name }]): ObjectDifference | [] => {
    const [before, after] = [wanted.get(identity), found.get(identity)];
    const model = parsed.get(identity) === before ? parsed.get(identity) : undefined;
    const described = { type: type.toLowerCase(), name };
    if (!before || !after)
      return { ...described, change: after ? "extra" : "missing", diff: diffLines(before?.sql, after?.sql) };
    const isSame = model
      ? isSameObject(model, after, datedEvents?.has(name))
      : tokensKey(sqlOfObject(before)) === tokensKey(sqlOfObject(after));
    const order = type === "TRIGGER" ? moved.get(name) : undefined;
    if (isSame && !order) return [];
    const shown = model?.type === "TABLE" && after.type === "TABLE" ? inOrderOf(after, model) : before.sql;
    const diffs = [isSame ? [] : diffLines(shown, after.sql), order ?? []];
    return { ...described, change: "changed", diff: diffs.flat().join("\n") };
  });
}

export function isSameObject(a: SchemaObject, b: SchemaObject, datesCount = false): boolean {
  if (a.sql === b.sql) return true;
  if (a.mayLackCharacters || b.mayLackCharacters)
    return withMarks(meaningOf(a, false)) === withMarks(meaningOf(b, false));
  return meaningOf(a, datesCount) === meaningOf(b, datesCount) && isSameCode(codeOf(a), codeOf(b));
}

/** The part that the server keeps as it was typed. */
function codeOf(object: SchemaObject): Sql {
  const sql = "body" in object ? object.body : "characteristics" in object ? object.sql : "";
  return sqlOfObject({ ...object, sql });
}

function byIdentity<T extends Definition>(objects: T[]): Map<string, T> {
  return new Map(objects.map((object) => [`${object.type} ${object.name}`, object]));
}

function meaningOf(object: SchemaObject, datesCount: boolean): string {
  const keyOf = (sql: string) => tokensKey(sqlOf(sql, modeOf(object.settings.sql_mode)));
  switch (object.type) {
    case "TABLE": {
      const { columns, elements, isVersioned, partitioning } = object;
      const keys = elements.map((sql) => keyOf(withPlainStrings(sql)));
      const unordered = [keys.slice(columns.length).sort(), [...optionsInForce(object)].sort()];
      return JSON.stringify([keys.slice(0, columns.length), unordered, isVersioned, keyOf(partitioning?.sql ?? "")]);
    }
    // A trigger's head is kept as it was typed, and is written anew when its table is renamed.
    case "TRIGGER":
      return JSON.stringify([object.table, object.firesOn]);
    case "EVENT": {
      const { every, starts, ends, isPreserved, status, comment } = object;
      return JSON.stringify([every, datesCount ? [starts, ends] : !ends, isPreserved, status, comment]);
    }
    case "VIEW":
    case "SEQUENCE":
      return keyOf(object.sql);
    default:
      return object.name;
  }
}

/** The text of `table`, with the indexes and constraints that `other` has too in the order that they have there. */
function inOrderOf(other: TableObject, table: TableObject): string {
  const places = new Map(other.elements.map((sql, at) => [sql, at]));
  const rest = table.elements.slice(table.columns.length);
  const shared = rest.filter((sql) => places.has(sql)).sort((a, b) => (places.get(a) ?? 0) - (places.get(b) ?? 0));
  const sorted = rest.map((sql) => (places.has(sql) ? (shared.shift() as string) : sql));
  return tableSql(table.name, { elements: [...table.columns.map(({ sql }) => sql), ...sorted], tail: table.tail });
}

/** For each trigger that fires at another place among those that both sides have, a diff of the two orders. */
function movedTriggers(expected: SchemaObject[], actual: SchemaObject[]): Map<string, string> {
  const groupsOf = (objects: SchemaObject[]) =>
    Map.groupBy(
      objects.filter((object) => object.type === "TRIGGER"),
      ({ firesOn, table }) => `${firesOn} ON ${table}`,
    );
  const sharedNames = (own: Trigger[], others: Trigger[]) =>
    own.map(({ name }) => name).filter((name) => others.some((other) => other.name === name));
  const found = groupsOf(actual);
  const moved = new Map<string, string>();
  for (const [group, wanted] of groupsOf(expected)) {
    const there = found.get(group) ?? [];
    const [before, after] = [sharedNames(wanted, there), sharedNames(there, wanted)];
    const diff = `  the order of the triggers ${group}\n- ${before.join(", ")}\n+ ${after.join(", ")}`;
    for (const [at, name] of before.entries()) if (after[at] !== name) moved.set(name, diff);
  }
  return moved;
}
