/** One of the two schemas between which a migration is written, as a scratch database showed it. */

import { isForeignHistory } from "../records/history-shapes.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { withoutOwnTables } from "../schema/own-tables.ts";
import { nameIn, typeIn } from "../scratch/confinement/object-keys.ts";
import type { PrimaryKeys } from "../scratch/generated-keys.ts";
import type { Sandbox } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import type { Sql } from "../sql/text.ts";
import type { BuildLog } from "./build-log.ts";

export interface Side {
  objects: SchemaObject[];
  datedEvents: Set<string>;
  /** The default of the database, as ALTER DATABASE takes it. */
  charset: string;
  /** The definitions that may not be made in a scratch database, by key. */
  unbuilt: Map<string, Sql>;
  /** Of the tables whose SQL says nothing of a primary key. */
  primaryKeys: PrimaryKeys;
  log: BuildLog;
}

/** A snapshot, since the sandbox goes on to run the draft. */
export async function sideOf(scratch: Scratch, sandbox: Sandbox, log: BuildLog): Promise<Side> {
  const { generatedKeys } = scratch;
  return {
    primaryKeys: new Map([...(await generatedKeys.read())].filter(([table]) => !generatedKeys.declared.has(table))),
    objects: await schemaIn(sandbox),
    datedEvents: new Set([...sandbox.confinement.datedEvents, ...sandbox.confinement.startlessEvents]),
    charset: await scratch.charset(),
    unbuilt: new Map(sandbox.withheld.definitions),
    log,
  };
}

export async function schemaIn(sandbox: Sandbox): Promise<SchemaObject[]> {
  // The server gives such an event the time of its making for a start.
  return withoutHistories(await sandbox.schema()).map((object) =>
    object.type === "EVENT" && sandbox.confinement.startlessEvents.has(object.name)
      ? { ...object, starts: undefined }
      : object,
  );
}

/** A date that is worked out from the clock differs each time. It counts only where there was no start at all. */
export function eventsWhoseDatesCount(from: Side, to: Side): Set<string> {
  const hasStart = ({ objects }: Side, name: string) =>
    objects.some((object) => object.type === "EVENT" && object.name === name && object.starts !== undefined);
  return new Set([
    ...to.datedEvents,
    ...[...from.datedEvents].filter((name) => !hasStart(from, name) && hasStart(to, name)),
  ]);
}

/** As `TABLE users`. */
export function keyOf({ type, name }: { type: string; name: string }): string {
  return `${type} ${name}`;
}

/** As `the table users`. */
export function inWords(key: string): string {
  return `the ${typeIn(key).toLowerCase()} ${nameIn(key)}`;
}

export function without(objects: SchemaObject[], keys: { has(key: string): boolean }): SchemaObject[] {
  return objects.filter((object) => !keys.has(keyOf(object)));
}

/** A dump holds the history table of the tool that was used before. No migration makes or drops it. */
export function withoutHistories(objects: SchemaObject[]): SchemaObject[] {
  return withoutOwnTables(objects).filter(
    (object) =>
      object.type !== "TABLE" ||
      !isForeignHistory(
        object.name,
        object.columns.map(({ name }) => name),
      ),
  );
}
