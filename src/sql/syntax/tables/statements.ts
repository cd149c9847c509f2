/** Reads CREATE, ALTER, RENAME, DROP and TRUNCATE TABLE, and CREATE and DROP INDEX. */
import { type Classified, headOf, is } from "../../classify.ts";
import { findKeys, hasKeys, splitList, type Token } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";
import { clauseOf, readAlterClauses, readCreateOptions, readDrop, readElement } from "./clauses.ts";
import { indexKindOf, readIndex } from "./constraints.ts";
import type { AlterTableNode, CreateTableNode, TableClause, TableNode, TableOption } from "./nodes.ts";
import { optionNamed, readOptions } from "./options.ts";

/** Undefined for any other statement. */
export function parseTableStatement(statement: Classified): TableNode | undefined {
  const { tokens, targets, object } = statement;
  if (is(statement, "CREATE", "INDEX") || is(statement, "DROP", "INDEX")) return readIndexStatement(tokens);
  if (object !== "TABLE") return undefined;
  const cursor = new Cursor(tokens, tokens.findIndex(({ key }) => key === "TABLE" || key === "TABLES") + 1);
  const ifExists = cursor.takeCondition();
  switch (headOf(statement)) {
    case "CREATE":
      return readCreateTable(cursor, ifExists);
    case "ALTER":
      return readAlterTable(cursor, ifExists);
    case "RENAME":
      return { type: "rename-table", ifExists, renames: splitList(cursor.rest()).flatMap(readRenamedPair) };
    case "DROP":
      return { type: "drop-table", ifExists, tables: targets };
    default:
      return { type: "truncate-table", table: targets[0] };
  }
}

function readCreateTable(cursor: Cursor, ifNotExists: boolean): CreateTableNode {
  const node = { type: "create-table" as const, ...readTableName(cursor), ifNotExists };
  if (cursor.take("LIKE") || cursor.take("(", "LIKE"))
    return { ...node, like: cursor.objectName(), elements: undefined, query: undefined, clauses: [] };
  return { ...node, like: undefined, ...readTableDefinition(cursor.rest()) };
}

/** All after the name of the table. */
export function readTableDefinition(rest: Token[]): Pick<CreateTableNode, "elements" | "query" | "clauses"> {
  const queryAt = rest.findIndex((_, at) => startsQuery(rest, at));
  const definition = new Cursor(queryAt < 0 ? rest : rest.slice(0, queryAt));
  const list = definition.parenthesized();
  return {
    elements: list && definition.spanFrom(0),
    query: queryAt < 0 ? undefined : new Span(rest.slice(queryAt)),
    clauses: [
      ...splitList(list ?? []).map((element) => clauseOf(readElement(element), element)),
      ...readCreateOptions(definition.rest()),
    ],
  };
}

/** All of these words are reserved, so none can be a name. */
function startsQuery(tokens: Token[], at: number): boolean {
  if (tokens[at]?.depth !== 0 || tokens[at - 1]?.key === "=") return false;
  const cursor = new Cursor(tokens, at);
  if (["IGNORE", "REPLACE", "AS"].includes(cursor.key())) return true;
  cursor.skip("(");
  return ["SELECT", "TABLE", "VALUES", "WITH"].includes(cursor.key()) && !cursor.take("WITH", "SYSTEM", "VERSIONING");
}

function readAlterTable(cursor: Cursor, ifExists: boolean): AlterTableNode {
  const modifiers = cursor.tokens.slice(0, cursor.at);
  const name = readTableName(cursor);
  const all = readAlterClauses(cursor.rest());
  const optionsOf = (clause: TableClause) => (clause.type === "options" ? clause.options : []);
  const isAlgorithmOrLock = ({ name }: TableOption) => name === "ALGORITHM" || name === "LOCK";
  return {
    type: "alter-table",
    writtenAs: "ALTER TABLE",
    ...name,
    ifExists,
    isIgnore: hasKeys(modifiers, "IGNORE"),
    isOnline: hasKeys(modifiers, "ONLINE"),
    ...algorithmAndLock(all.flatMap(optionsOf)),
    head: cursor.spanFrom(0),
    clauses: all.filter((clause) => clause.type !== "options" || !clause.options.every(isAlgorithmOrLock)),
  };
}

function readIndexStatement(tokens: Token[]): AlterTableNode {
  const [indexAt, onAt] = [findKeys(tokens, ["INDEX"]), findKeys(tokens, ["ON"], 0)];
  const isDrop = tokens[0]?.key === "DROP";
  const named = new Cursor(tokens, indexAt + 1);
  named.takeCondition();
  const index = { name: named.name(), nameSpan: undefined };
  const cursor = new Cursor(tokens, onAt < 0 ? tokens.length : onAt + 1);
  const name = readTableName(cursor);
  const head = cursor.spanFrom(0);
  const rest = cursor.rest();
  const kind = indexKindOf(tokens[indexAt - 1]?.key) ?? "KEY";
  const clause = isDrop
    ? clauseOf(readDrop(new Cursor(tokens, indexAt)), onAt < 0 ? tokens : tokens.slice(0, onAt))
    : clauseOf({ type: "add-index", index: readIndex(cursor, kind, index) }, tokens);
  return {
    type: "alter-table",
    writtenAs: isDrop ? "DROP INDEX" : "CREATE INDEX",
    ...name,
    ifExists: false,
    isIgnore: false,
    isOnline: tokens[1]?.key === "ONLINE",
    ...algorithmAndLock(rest.flatMap(optionStartingAt)),
    head,
    clauses: [clause],
  };
}

/** The options of an index may stand between ALGORITHM and LOCK, and not all of those have a value. */
function optionStartingAt({ key, depth }: Token, at: number, tokens: Token[]): TableOption[] {
  return depth === 0 && (key === "ALGORITHM" || key === "LOCK") ? readOptions(tokens.slice(at)).slice(0, 1) : [];
}

function algorithmAndLock(options: TableOption[]) {
  return { algorithm: optionNamed(options, "ALGORITHM"), lock: optionNamed(options, "LOCK") };
}

function readRenamedPair(tokens: Token[]) {
  const cursor = new Cursor(tokens);
  const from = readTableName(cursor).table;
  const to = cursor.take("TO") && cursor.objectName();
  return from && to ? [{ from, to }] : [];
}

/** Also moves past MariaDB's `WAIT n` or `NOWAIT`. */
function readTableName(cursor: Cursor) {
  const from = cursor.at;
  const name = { table: cursor.objectName(), tableSpan: cursor.spanFrom(from) };
  if (cursor.take("WAIT")) {
    cursor.next();
    if (cursor.take(".")) cursor.next();
  }
  cursor.take("NOWAIT");
  return name;
}
