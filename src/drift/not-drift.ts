/** Takes out of the two schemas what may differ between them though nobody has changed anything. */

import { isForeignHistory } from "../records/history-shapes.ts";
import {
  parseObject,
  type ScheduledEvent,
  type SchemaObject,
  type TableObject,
} from "../schema/model/schema-object.ts";
import { tableSql } from "../schema/model/table.ts";
import type { Withheld } from "../scratch/confinement/withheld.ts";
import type { Connection } from "../server/connection.ts";
import { literal } from "../sql/quote.ts";

export interface Sides {
  expected: SchemaObject[];
  live: SchemaObject[];
}

/** Another tool made its history table, so no migration does. A schema file may hold one that this database never had. */
export function withoutForeignHistories({ expected, live }: Sides, isFromFile: boolean): Sides {
  const isHistory = ({ name, columns }: TableObject) =>
    isForeignHistory(
      name,
      columns.map((column) => column.name),
    );
  const without = (objects: SchemaObject[], others: SchemaObject[]) =>
    objects.filter(
      (object) =>
        object.type !== "TABLE" ||
        !isHistory(object) ||
        others.some(({ type, name }) => type === "TABLE" && name === object.name),
    );
  return { expected: isFromFile ? without(expected, live) : expected, live: without(live, expected) };
}

/** The names of the events in these databases whose last run is past. */
export async function endedEvents(connection: Connection, databases: string[]): Promise<Set<string>> {
  const rows = await connection.tryQuery(
    `SELECT event_name FROM information_schema.events WHERE event_schema IN (${databases.map(literal).join(", ")})
      AND COALESCE(execute_at, ends) <= CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', time_zone)`,
  );
  return new Set(rows.map(([name]) => String(name)));
}

/** After an event's last run, the server's scheduler drops it, or disables it if it is to be preserved. */
export function withoutEndedEvents({ expected, live }: Sides, ended: Set<string>): Sides {
  const hasEnded = (object: SchemaObject): object is ScheduledEvent =>
    object.type === "EVENT" && ended.has(object.name);
  const settled = (objects: SchemaObject[], others: SchemaObject[]) =>
    objects.flatMap((object): SchemaObject | [] => {
      if (!hasEnded(object)) return object;
      const isGone = !object.isPreserved && !others.some((other) => hasEnded(other) && other.name === object.name);
      return isGone ? [] : { ...object, status: "DISABLE" };
    });
  return { expected: settled(expected, live), live: settled(live, expected) };
}

/**
 * What a statement that was not replayed may have changed is unknown. For an ALTER, such as one that adds a foreign key
 * into another database, those are the columns, indexes and constraints that it names. The rest of the table is still compared.
 */
export function withoutUnsure({ expected, live }: Sides, { unsureObjects, unsureParts }: Withheld): Sides {
  const known = (object: SchemaObject) => {
    if (unsureObjects.has(`${object.type} ${object.name}`)) return [];
    const names = object.type === "TABLE" && unsureParts.get(object.name);
    if (!names) return object;
    const { columns, indexes, foreignKeys, checks, elements, tail } = object as TableObject;
    const isNamed = (name: string) => names.includes(name.toLowerCase());
    const parts = [
      ...[...columns, ...indexes, ...checks].filter(({ name }) => isNamed(name)),
      ...foreignKeys.filter(({ name, parent }) => isNamed(name) || (parent.database && isNamed(parent.database))),
    ];
    const left = elements.filter((element) => !parts.some(({ sql }) => sql === element));
    return parseObject({ ...object, sql: tableSql(object.name, { elements: left, tail }) });
  };
  return { expected: expected.flatMap(known), live: live.flatMap(known) };
}
