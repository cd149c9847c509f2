/**
 * The model of a schema: a list of these objects, in an order in which they can be created. The triggers of a table
 * stand in the order in which they fire. Each object holds its CREATE statement, and the parts parsed from that.
 */

import { classify } from "../../sql/classify.ts";
import { modeOf } from "../../sql/mode.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { nameUses } from "../../sql/syntax/programs/name-uses.ts";
import { eventParts, routineParts, sequenceParts } from "../../sql/syntax/programs/printed-definitions.ts";
import { type Sql, sqlOf } from "../../sql/text.ts";
import { parseTable, type TableParts } from "./table.ts";

/** In the order of creation. */
export const OBJECT_TYPES = [
  "SEQUENCE",
  "TABLE",
  "PACKAGE",
  "PACKAGE BODY",
  "FUNCTION",
  "PROCEDURE",
  "VIEW",
  "TRIGGER",
  "EVENT",
] as const;

/** An object before it is parsed. */
export interface Definition {
  type: (typeof OBJECT_TYPES)[number];
  name: string;
  sql: string;
  /** The settings in force when the object was made. The server keeps them, and runs the object under them. */
  settings: { sql_mode?: string; collation_connection?: string; time_zone?: string };
  /** Its definer as SQL, if that is not the account which read it. It is not in `sql`, and makes no difference. */
  definer?: string | undefined;
  /** The text of a table before it was put in its stable form. */
  printed?: string | undefined;
  /** A `?` in this table's members or defaults may stand for a character that the server cannot print. */
  mayLackCharacters?: boolean;
}

export type SchemaObject = TableObject | Sequence | View | Trigger | Routine | ScheduledEvent;

export interface TableObject extends Definition, TableParts {
  type: "TABLE";
}

export interface Sequence extends Definition {
  type: "SEQUENCE";
  /** As `start with 1` and `nocycle`, which ALTER SEQUENCE takes too. */
  clauses: string[];
  /** The options of the table behind it, as `ENGINE=InnoDB`. */
  tableOptions: string;
}

export interface View extends Definition {
  type: "VIEW";
  /** All after AS. */
  query: string;
  /** The names that stand where a table or a view is read. */
  reads: string[];
  runsAsDefiner: boolean;
}

export interface Trigger extends Definition {
  type: "TRIGGER";
  table: string;
  /** As `BEFORE INSERT`. */
  firesOn: string;
  body: string;
}

export interface Routine extends Definition {
  type: "PACKAGE" | "PACKAGE BODY" | "FUNCTION" | "PROCEDURE";
  /** What ALTER can change, each as its clause, such as `SQL SECURITY INVOKER`. */
  characteristics: { access: string; security: string; comment: string };
  /** The statement without those. */
  code: string;
}

export interface ScheduledEvent extends Definition {
  type: "EVENT";
  /** As `1 DAY`. Undefined for an event that runs once. */
  every: string | undefined;
  /** Dates are in the event's own time zone. For one that runs once, this is its time. */
  starts: string | undefined;
  ends: string | undefined;
  /** It stays after its last run. */
  isPreserved: boolean;
  /** `ENABLE`, `DISABLE`, or `DISABLE ON …` on a replica. */
  status: string;
  comment: string | undefined;
  body: string;
}

export function parseObject(definition: Definition): SchemaObject {
  const { type, name, sql, settings, definer, printed: text, mayLackCharacters } = definition;
  const base = { name, sql, settings, ...(definer && { definer }), ...(text && { printed: text }) };
  const printed = () => sqlOfObject(base);
  switch (type) {
    case "TABLE":
      return { type, ...base, ...(mayLackCharacters && { mayLackCharacters }), ...parseTable(sql) };
    case "SEQUENCE":
      return { type, ...base, ...sequenceParts(printed()) };
    case "VIEW":
      return { type, ...base, ...viewParts(printed()) };
    case "TRIGGER":
      return { type, ...base, ...triggerParts(printed()) };
    case "EVENT":
      return { type, ...base, ...eventParts(printed()) };
    default:
      return { type, ...base, ...routineParts(printed()) };
  }
}

export function sqlOfObject({ sql, settings }: Pick<Definition, "sql" | "settings">): Sql {
  return sqlOf(sql, modeOf(settings.sql_mode));
}

function definitionIn(sql: Sql) {
  const node = nodeOf(classify(sql));
  return node.type === "create-program" ? node : undefined;
}

function viewParts(sql: Sql) {
  const view = definitionIn(sql);
  const tables = view ? nameUses(view.body.span).filter(({ as, qualifier }) => as === "table" && !qualifier) : [];
  return {
    query: view?.body.span.textIn(sql) ?? "",
    reads: tables.map(({ name }) => name),
    runsAsDefiner: !view?.runsAsInvoker,
  };
}

/** The server keeps a trigger as it was written. */
function triggerParts(sql: Sql) {
  const { firing, body } = definitionIn(sql) ?? {};
  return { table: firing?.table.name ?? "", firesOn: firing?.clause ?? "", body: body?.span.textIn(sql) ?? "" };
}
