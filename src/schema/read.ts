/** Reads a database's tables, views, routines, triggers and events into the model, from what SHOW CREATE prints. */

import { MigrateError } from "../errors.ts";
import type { Connection } from "../server/connection.ts";
import type { Database } from "../server/database.ts";
import { Errno } from "../server/errno.ts";
import type { Result, Row, ServerError } from "../server/wire/raw-query.ts";
import { literal, quoteName } from "../sql/quote.ts";
import { withBinaryInHex, withLostDefaults } from "./binary-defaults.ts";
import { withIndexesInOrder } from "./index-order.ts";
import { unconverted, withLostCharacters } from "./lost-characters.ts";
import { type Definition, OBJECT_TYPES, parseObject, type SchemaObject, type View } from "./model/schema-object.ts";
import { withReferenceSystems } from "./reference-systems.ts";
import { otherDefiner, stableForm } from "./stable-form.ts";
import { isWorkObject, refuseDuringCutover } from "./work-objects.ts";

/** The most that a SHOW CREATE takes in a packet, with a name of 64 characters. */
const SHOW_BYTES = 256;
const SHOWS_PER_PACKET = 200;

/**
 * A database's objects without our own tables, in a stable form and in an order in which they can be created.
 * The control connection moves to that database. A table that prints as it did in `earlier` is not parsed again.
 */
export async function readSchema(
  database: Database,
  name: string,
  earlier: SchemaObject[] = [],
): Promise<SchemaObject[]> {
  const parsed = new Map(earlier.map((object) => [object.printed, object]));
  const { control, server } = database;
  // A table that is made from a text without its generated key would be another table.
  if (server.capabilities.generatesPrimaryKeys)
    await control.query("SET show_gipk_in_create_table_and_information_schema = ON");
  const listed = await listObjects(control, name);
  const account = String(await control.value("SELECT CURRENT_USER()"));
  const isOurs = ([type, object, table]: Row) => database.isOwnTable((type === "TABLE" ? object : table) ?? "");
  const wanted = listed.filter((row) => !isWorkObject(row) && !isOurs(row));
  const size = Math.min(SHOWS_PER_PACKET, Math.floor(server.maxPacket / SHOW_BYTES));
  const show = (from: number) => {
    const shows = wanted
      .slice(from, from + size)
      .map(([type, object]) => `SHOW CREATE ${type} ${quoteName(String(object))}`);
    return shows.length > 0 ? control.send(shows) : undefined;
  };
  const objects: SchemaObject[] = [];
  for (let reply = show(0); reply; ) {
    const { results, error } = await reply;
    if (error) throw unreadable(wanted[objects.length + results.length] ?? [], error);
    // The server prints the next ones while these are parsed.
    reply = show(objects.length + results.length);
    for (const result of results) {
      const row = wanted[objects.length] as Row;
      const definition = definitionOf(row, result);
      if (definition.type === "TABLE" && /[?\uFFFD]/.test(definition.sql)) await restoreLostText(database, definition);
      if (definition.type === "TABLE" && server.capabilities.hidesReferenceSystems)
        definition.sql = await withReferenceSystems(control, name, definition);
      if (definition.type === "VIEW" && definition.sql.includes("\uFFFD"))
        definition.sql = await withBinaryInHex(control, definition);
      const known = definition.type === "TABLE" && parsed.get(definition.sql);
      if (known) {
        objects.push(known);
        continue;
      }
      const [, , , starts, created, altered] = row;
      const startsWhenCreated = !!starts && [created, altered].some((time) => isSameMoment(starts, String(time)));
      const sql = stableForm(definition, name, startsWhenCreated);
      const printed = definition.type === "TABLE" ? definition.sql : undefined;
      const object = parseObject({ ...definition, sql, printed, definer: otherDefiner(definition, account) });
      objects.push(server.capabilities.leavesKeysUnsorted ? withIndexesInOrder(object) : object);
    }
  }
  await control.query("SET time_zone = DEFAULT");
  const tables = objects.flatMap(({ type, sql }) => (type === "TABLE" ? sql : []));
  await refuseDuringCutover(control, listed, tables);
  return withViewsInOrder(objects.sort((a, b) => OBJECT_TYPES.indexOf(a.type) - OBJECT_TYPES.indexOf(b.type)));
}

async function restoreLostText({ control, server }: Database, table: Definition): Promise<void> {
  if (table.sql.includes("\uFFFD")) table.sql = await withBinaryInHex(control, table);
  else table.sql = await unconverted(control, { database: undefined, name: table.name }, table.sql);
  if (server.capabilities.garblesBinaryDefaults) table.sql = await withLostDefaults(control, table);
  const exact = await withLostCharacters(control, table);
  if (exact === undefined) table.mayLackCharacters = true;
  else table.sql = exact;
}

/** Each row has a type and a name, then a trigger's table, then an event's dates. */
async function listObjects(connection: Connection, name: string): Promise<Row[]> {
  const schema = literal(name);
  const [, , tables, routines, triggers, events] = await connection.results(
    // Names in the current database are printed without it.
    `USE ${quoteName(name)}`,
    "SET time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', NAMES utf8mb4",
    `SELECT IF(table_type IN ('VIEW', 'SEQUENCE'), table_type, 'TABLE'), table_name FROM information_schema.tables WHERE table_schema = ${schema}`,
    `SELECT routine_type, routine_name FROM information_schema.routines WHERE routine_schema = ${schema} AND routine_type IN ('FUNCTION', 'PROCEDURE', 'PACKAGE', 'PACKAGE BODY')`,
    `SELECT 'TRIGGER', trigger_name, event_object_table FROM information_schema.triggers WHERE trigger_schema = ${schema}
      ORDER BY CAST(event_object_table AS BINARY), CAST(action_timing AS BINARY), CAST(event_manipulation AS BINARY), action_order`,
    `SELECT 'EVENT', event_name, NULL, starts, created, last_altered, time_zone FROM information_schema.events WHERE event_schema = ${schema}`,
  );
  const byName = (rows: Row[] = []) => rows.toSorted((a, b) => (String(a[1]) < String(b[1]) ? -1 : 1));
  return [...byName(tables?.rows), ...byName(routines?.rows), ...(triggers?.rows ?? []), ...byName(events?.rows)];
}

function unreadable([type, name]: Row, error: ServerError): MigrateError {
  const remedy = [Errno.TableDenied, Errno.PrivilegeNeeded].includes(error.errno as Errno)
    ? " Grant the account SELECT, SHOW VIEW and TRIGGER on the database."
    : "";
  return new MigrateError(
    "schema",
    `Cannot read the definition of the ${type?.toLowerCase()} ${name}: ${error.message}.${remedy}`,
  );
}

function definitionOf(row: Row, { columns, rows }: Result): Definition {
  const [type, name] = row as [Definition["type"], string];
  const sql = rows[0]?.[columns.findIndex((column) => /^(Create |SQL Original)/.test(column))];
  if (!sql) {
    throw new MigrateError(
      "schema",
      `This account may not read the definition of the ${type.toLowerCase()} ${name}. Use its definer's account, or one with SHOW_ROUTINE (MySQL) or SELECT on mysql.proc (MariaDB).`,
    );
  }
  const settings = ["sql_mode", "collation_connection", "time_zone"].flatMap((setting) => {
    const value = rows[0]?.[columns.indexOf(setting)];
    return typeof value === "string" ? [[setting, value]] : [];
  });
  return { type, name, sql, settings: Object.fromEntries(settings) };
}

/** A view comes after the views that it reads. */
function withViewsInOrder(objects: SchemaObject[]): SchemaObject[] {
  const views = objects.filter((object) => object.type === "VIEW");
  const byName = Map.groupBy(views, ({ name }) => name.toLowerCase());
  const ordered: View[] = [];
  const seen = new Set<View>();
  const visit = (view: View) => {
    if (seen.has(view)) return;
    seen.add(view);
    const sources = view.reads.flatMap((name) => byName.get(name.toLowerCase()) ?? []);
    for (const source of sources.sort((a, b) => (a.name < b.name ? -1 : 1))) visit(source);
    ordered.push(view);
  };
  for (const view of views) visit(view);
  return objects.map((object) => (object.type === "VIEW" ? (ordered.shift() as View) : object));
}

/** Whether two times in unknown zones may be the same second. Zones differ by quarter hours, up to 14 hours. */
function isSameMoment(a: string, b: string): boolean {
  const seconds = Math.abs(Date.parse(`${a}Z`) - Date.parse(`${b}Z`)) / 1000;
  return seconds <= 14 * 3600 + 1 && (seconds + 1) % 900 <= 2;
}
