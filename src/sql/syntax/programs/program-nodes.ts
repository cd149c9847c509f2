/** The nodes for stored programs: the statement that defines one, a compound statement, and CALL. */
import { type Classified, headOf, listedNames, replacesObject } from "../../classify.ts";
import { Kind } from "../../splitting/scanner.ts";
import type { ObjectName } from "../../text.ts";
import { findKeys, hasKeys, splitList, type Token } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";
import { Body, type BodyStatement } from "./body.ts";

export type ProgramNode = CreateProgram | CompoundStatement | CallStatement;

export type ProgramKind = "PROCEDURE" | "FUNCTION" | "TRIGGER" | "EVENT" | "VIEW" | "PACKAGE" | "PACKAGE BODY";
export type TriggerEvent = "INSERT" | "UPDATE" | "DELETE";

/** Also ALTER VIEW and `ALTER EVENT … DO`, which give a new body. */
export interface CreateProgram {
  type: "create-program";
  kind: ProgramKind;
  name: ObjectName;
  nameSpan: Span;
  /** OR REPLACE, or ALTER. */
  replaces: boolean;
  ifNotExists: boolean;
  /** The whole `DEFINER = account`. */
  definer: Span | undefined;
  /** It says SQL SECURITY INVOKER. */
  runsAsInvoker: boolean;
  isJavaScript: boolean;
  parameters: Parameter[];
  /** Of a trigger. */
  firing: Firing | undefined;
  /** For a view, its query, which holds no statements. */
  body: Body;
}

export interface Parameter {
  /** In lower case. */
  name: string;
  isOutput: boolean;
}

export interface Firing {
  timing: "BEFORE" | "AFTER";
  /** MariaDB 12 allows several. */
  events: TriggerEvent[];
  /** All from the timing up to ON, as `BEFORE UPDATE OF a , b`. */
  clause: string;
  table: ObjectName;
  tableSpan: Span;
  /** Where FOR EACH ROW ends. A FOLLOWS or PRECEDES stands between this and the body. */
  eachRowEnd: number;
}

/** BEGIN NOT ATOMIC, IF, a loop or the like, outside any stored program. */
export interface CompoundStatement {
  type: "compound";
  body: Body;
}

export interface CallStatement {
  type: "call";
  /** For a procedure in a package, `database` is the package. */
  procedure: ObjectName;
  arguments: Span[];
}

const KINDS = /^(PROCEDURE|FUNCTION|TRIGGER|EVENT|VIEW|PACKAGE)$/;
const COMPOUND_HEADS = /^(BEGIN|DECLARE|IF|CASE|LOOP|WHILE|REPEAT|FOR)$/;
const CHARACTERISTICS =
  /^(COMMENT|LANGUAGE|SQL|NOT|DETERMINISTIC|CONTAINS|NO|READS|MODIFIES|DATA|SECURITY|DEFINER|INVOKER)$/;
const STARTS_FUNCTION_BODY = /^(BEGIN|RETURN|IF|CASE|LOOP|WHILE|REPEAT|FOR|AS|IS)$/;

export function parseProgramNode(statement: Classified): ProgramNode | undefined {
  const { tokens, object = "", effect } = statement;
  const head = headOf(statement);
  if (KINDS.test(object)) return head === "DROP" ? undefined : definitionOf(statement);
  if (effect !== "opaque") return undefined;
  if (COMPOUND_HEADS.test(head)) return { type: "compound", body: new Body(new Span(tokens)) };
  const cursor = new Cursor(tokens);
  const procedure = cursor.take("CALL") && cursor.objectName();
  if (!procedure) return undefined;
  return { type: "call", procedure, arguments: splitList(cursor.parenthesized() ?? []).map((each) => new Span(each)) };
}

/** The simple statements in a compound statement, or in the program that a statement defines. None for any other. */
export function statementsIn(statement: Classified): BodyStatement[] {
  const node = parseProgramNode(statement);
  return !node || node.type === "call" || statement.object === "VIEW" ? [] : node.body.statements;
}

/** What a DROP of stored programs drops. */
export function droppedPrograms(statement: Classified): { kind: ProgramKind; names: ObjectName[] } | undefined {
  const { tokens, object = "", targets } = statement;
  if (headOf(statement) !== "DROP" || !KINDS.test(object)) return undefined;
  const cursor = new Cursor(tokens, 1);
  if (!cursor.take("PACKAGE", "BODY")) return { kind: object as ProgramKind, names: targets };
  cursor.takeCondition();
  return { kind: "PACKAGE BODY", names: listedNames(cursor.rest()) };
}

function definitionOf(statement: Classified): CreateProgram | undefined {
  const { tokens, object } = statement;
  const cursor = new Cursor(tokens);
  const spanFrom = (from: number) => new Span(tokens.slice(from, cursor.at));
  let definer: Span | undefined;
  while (cursor.peek() && cursor.key() !== object) {
    const from = cursor.at;
    if (cursor.takeDefiner()) definer = spanFrom(from);
    else cursor.next();
  }
  cursor.next();
  const kind = object === "PACKAGE" && cursor.take("BODY") ? "PACKAGE BODY" : (object as ProgramKind);
  const ifNotExists = cursor.takeCondition();
  const nameAt = cursor.at;
  const name = cursor.objectName();
  const nameSpan = spanFrom(nameAt);
  const isAlter = headOf(statement) === "ALTER";
  if (!name || (isAlter && kind !== "VIEW" && kind !== "EVENT")) return undefined;
  const list = kind === "PROCEDURE" || kind === "FUNCTION" ? cursor.parenthesized() : undefined;
  const firing = kind === "TRIGGER" ? takeFiring(cursor) : undefined;
  if (!moveToBody(cursor, kind) && isAlter) return undefined;
  const header = tokens.slice(0, cursor.at);
  return {
    type: "create-program",
    kind,
    name,
    nameSpan,
    replaces: isAlter || replacesObject(statement),
    ifNotExists,
    definer,
    runsAsInvoker: hasKeys(header, "SQL", "SECURITY", "INVOKER"),
    isJavaScript: hasKeys(header, "LANGUAGE", "JAVASCRIPT"),
    parameters: splitList(list ?? []).map(parameterOf),
    firing,
    body: new Body(new Span(cursor.rest()), object === "PACKAGE"),
  };
}

/** False if there is no body. */
function moveToBody(cursor: Cursor, kind: ProgramKind): boolean {
  const moveTo = (word: RegExp) => {
    while (cursor.peek() && !(cursor.peek()?.depth === 0 && word.test(cursor.key()))) cursor.next();
  };
  if (kind === "VIEW" || kind === "EVENT") {
    moveTo(kind === "VIEW" ? /^AS$/ : /^DO$/);
    cursor.next();
  } else if (kind === "FUNCTION") {
    moveTo(STARTS_FUNCTION_BODY);
    // A label belongs to the body.
    if (cursor.key(-1) === ":") cursor.at -= 2;
  } else if (kind === "TRIGGER") {
    if (cursor.take("FOLLOWS") || cursor.take("PRECEDES")) cursor.next();
  } else {
    const isCharacteristic = () => CHARACTERISTICS.test(cursor.key()) && cursor.key(1) !== ":";
    while (isCharacteristic() || cursor.peek()?.kind === Kind.String || cursor.key(-1) === "LANGUAGE") cursor.next();
  }
  return cursor.peek() !== undefined;
}

function takeFiring(cursor: Cursor): Firing | undefined {
  const on = findKeys(cursor.rest(), ["ON"], 0);
  if (on < 0) return undefined;
  const words = cursor.rest().slice(0, on);
  cursor.at += on + 1;
  const tableAt = cursor.at;
  const table = cursor.objectName();
  const tableSpan = new Span(cursor.tokens.slice(tableAt, cursor.at));
  cursor.take("FOR", "EACH", "ROW");
  return (
    table && {
      timing: words[0]?.key === "AFTER" ? "AFTER" : "BEFORE",
      events: words.flatMap(({ key }) => (key === "INSERT" || key === "UPDATE" || key === "DELETE" ? key : [])),
      clause: words.map(({ key, text }) => key || text).join(" "),
      table,
      tableSpan,
      eachRowEnd: cursor.peek(-1)?.end ?? 0,
    }
  );
}

function parameterOf(tokens: Token[]): Parameter {
  const cursor = new Cursor(tokens);
  cursor.skip("IN", "OUT", "INOUT");
  // Oracle syntax has the direction after the name.
  const isOutput = tokens.some(({ key }) => key === "OUT" || key === "INOUT");
  return { name: cursor.name()?.toLowerCase() ?? "", isOutput };
}
