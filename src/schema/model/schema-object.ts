/**
 * The model of a schema: a list of these objects, in an order in which they can be created. The triggers of a table
 * stand in the order in which they fire. Each object holds its CREATE statement, and the parts parsed from that.
 */

import { modeOf } from "../../sql/mode.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { applyEdits, type Edit, type Sql, sqlOf } from "../../sql/text.ts";
import { findKeys, isName, type Token, unquote } from "../../sql/tokens.ts";
import { clausesOf, Printed } from "./printed.ts";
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
  const printed = () => new Printed(sqlOfObject(base));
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

function sequenceParts(printed: Printed) {
  const { tokens } = printed;
  const engineAt = findKeys(tokens, ["ENGINE"]);
  const clauses = clausesOf(tokens.slice(3, engineAt < 0 ? undefined : engineAt), ({ key }) =>
    /^(START|MINVALUE|MAXVALUE|INCREMENT|(NO)?CACHE|(NO)?CYCLE)$/.test(key),
  );
  return {
    clauses: clauses.map((clause) => printed.text(clause)),
    tableOptions: engineAt < 0 ? "" : printed.text(tokens.slice(engineAt)),
  };
}

function viewParts(printed: Printed) {
  const query = printed.tokens.slice(findKeys(printed.tokens, ["AS"], 0) + 1);
  // Column names and aliases follow a dot, a comma or AS.
  const isSource = (token: Token, at: number) =>
    isName(token) && /^(FROM|.*JOIN|\()$/.test(query[at - 1]?.key ?? "") && !/^[.(]$/.test(query[at + 1]?.key ?? "");
  return {
    query: printed.text(query),
    reads: [...new Set(query.filter(isSource).map((token) => unquote(token)))],
    runsAsDefiner: findKeys(printed.tokens, ["SQL", "SECURITY", "INVOKER"]) < 0,
  };
}

const CHARACTERISTICS = [
  ["access", "NO", "SQL"],
  ["access", "READS", "SQL", "DATA"],
  ["access", "MODIFIES", "SQL", "DATA"],
  ["security", "SQL", "SECURITY", "INVOKER"],
  ["comment", "COMMENT"],
] as const;

/** The server prints each characteristic on a line of its own, between the signature and the body. It omits defaults. */
function routineParts({ tokens, sql }: Printed) {
  const characteristics = { access: "CONTAINS SQL", security: "SQL SECURITY DEFINER", comment: "COMMENT ''" };
  const startsLine = ({ start, depth, key }: Token, at: number) =>
    depth === 0 && key !== ")" && at > 0 && sql.bytes.subarray(tokens[at - 1]?.end, start).includes("\n");
  const cursor = new Cursor(tokens, Math.max(0, tokens.findIndex(startsLine)));
  const edits: Edit[] = [];
  for (;;) {
    if (cursor.take("DETERMINISTIC") || cursor.take("LANGUAGE", "JAVASCRIPT")) continue;
    const from = cursor.at;
    const [part] = CHARACTERISTICS.find(([, ...keys]) => cursor.take(...keys)) ?? [];
    if (!part || (part === "comment" && cursor.next()?.kind !== Kind.String)) break;
    const [start = 0, end = 0] = [tokens[from]?.start, tokens[cursor.at - 1]?.end];
    characteristics[part] = sql.bytes.toString("utf8", start, end);
    edits.push({ start, end, text: "" });
  }
  return { characteristics, code: applyEdits(sql.bytes, edits).toString() };
}

/** The server keeps a trigger as it was written. */
function triggerParts(printed: Printed) {
  const { tokens } = printed;
  const timingAt = tokens.findIndex(({ key }) => key === "BEFORE" || key === "AFTER");
  const onAt = findKeys(tokens, ["ON"]);
  const table = new Cursor(tokens, onAt + 1).objectName()?.name ?? "";
  const cursor = new Cursor(tokens, findKeys(tokens, ["FOR", "EACH", "ROW"]) + 3);
  if (cursor.take("FOLLOWS") || cursor.take("PRECEDES")) cursor.next();
  const firesOn = tokens.slice(timingAt, onAt).map(({ key, text }) => key || text);
  return { table, firesOn: firesOn.join(" "), body: printed.text(cursor.rest()) };
}

function eventParts(printed: Printed) {
  const bodyAt = findKeys(printed.tokens, ["DO"]);
  const header = printed.tokens.slice(0, bodyAt);
  const after = (key: string) => {
    const at = findKeys(header, [key]);
    return at < 0 ? undefined : header.slice(at + 1);
  };
  const dateAfter = (key: string) => after(key)?.[0]?.text.slice(1, -1);
  const upTo = (tokens: Token[] | undefined, stop: RegExp) =>
    tokens && printed.text(clausesOf(tokens, ({ key }) => stop.test(key))[0] ?? []);
  return {
    every: upTo(after("EVERY"), /^(STARTS|ENDS|ON)$/),
    starts: dateAfter("STARTS") ?? dateAfter("AT"),
    ends: dateAfter("ENDS"),
    isPreserved: findKeys(header, ["NOT", "PRESERVE"]) < 0,
    status: upTo(after("PRESERVE"), /^COMMENT$/) ?? "",
    comment: after("COMMENT")?.[0]?.text,
    body: printed.text(printed.tokens.slice(bodyAt + 1)),
  };
}
