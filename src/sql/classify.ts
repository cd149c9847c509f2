/** Tells what kind of statement some SQL is: whether it writes, commits or is atomic, and what it names. */
import { tokenizeShortened } from "./long-lists.ts";
import { Cursor } from "./syntax/cursor.ts";
import { parseAssignments } from "./syntax/session/set.ts";
import type { ObjectName, Sql } from "./text.ts";
import { findKeys, hasKeys, splitList, type Token } from "./tokens.ts";

/** What a statement can do, as far as transactions and the journal care. */
export type Effect =
  | "none" // only versioned comments that this server skips
  | "session" // changes at most the connection's state
  | "query" // reads, though a stored function in it may write
  | "write"
  | "ddl" // commits by itself
  | "begin"
  | "commit"
  | "rollback"
  | "lock"
  | "unlock"
  | "opaque"; // a CALL or the like, which may do anything

export interface Classified {
  effect: Effect;
  /** Without a leading `SET STATEMENT … FOR`. For an INSERT of values, only up to VALUES. See also long-lists.ts. */
  tokens: Token[];
  /** The assignments of a leading `SET STATEMENT … FOR`. */
  prefix?: Token[];
  /** Of a CREATE, ALTER or DROP: `TABLE`, `VIEW`, `INDEX` and so on. */
  object?: string;
  temporary?: boolean;
  /** The CREATE, ALTER or DROP says IF EXISTS or IF NOT EXISTS. */
  isConditional?: boolean;
  /** The objects that DDL names. For an index, its table. */
  targets: ObjectName[];
  insertsValues?: boolean;
}

const EFFECTS = new Map<string, Effect>(
  Object.entries({
    session: "USE PREPARE DEALLOCATE SHOW EXPLAIN DESCRIBE DESC SAVEPOINT RELEASE GET HANDLER HELP",
    query: "SELECT DO TABLE VALUES ( CHECKSUM SIGNAL",
    write: "INSERT REPLACE UPDATE DELETE",
    ddl: "GRANT REVOKE OPTIMIZE REPAIR CHECK CACHE",
    commit: "COMMIT",
    lock: "LOCK",
    unlock: "UNLOCK",
  }).flatMap(([effect, heads]) => heads.split(" ").map((head) => [head, effect as Effect] as const)),
);

const OBJECT_MODIFIERS = "OR REPLACE ONLINE IGNORE UNIQUE FULLTEXT SPATIAL VECTOR AGGREGATE TEMPORARY".split(" ");

export function classify(sql: Sql): Classified {
  let isInsert = false;
  let insertsValues = false;
  const tokens = tokenizeShortened(sql, ({ key, depth }, count) => {
    if (count === 1) isInsert = key === "INSERT" || key === "REPLACE";
    if (key === "SELECT" || key === "SET") isInsert = false;
    insertsValues = isInsert && depth === 0 && count > 2 && (key === "VALUES" || key === "VALUE");
    return insertsValues;
  });
  return insertsValues ? { effect: "write", tokens, targets: [], insertsValues } : classifyTokens(tokens);
}

/** Classifies a file's statements in turn. Inserts that start alike share one result, so what follows from it can be kept. */
export class Classifier {
  private last: { start: Uint8Array; mode: Sql["mode"]; kind: Classified } | undefined;

  classify(sql: Sql): Classified {
    const { last } = this;
    if (last?.mode === sql.mode && startsWith(sql.bytes, last.start)) return last.kind;
    const kind = classify(sql);
    const end = kind.insertsValues ? (kind.tokens.at(-1)?.end ?? 0) : 0;
    // The byte after VALUES shows that the word ends there. They are copied, as the statement's memory may be reused.
    if (end > 0 && (sql.bytes[end] === 32 || sql.bytes[end] === 40 || sql.bytes[end] === 10))
      this.last = { start: new Uint8Array(sql.bytes.subarray(0, end + 1)), mode: sql.mode, kind };
    return kind;
  }
}

function startsWith(bytes: Buffer, start: Uint8Array): boolean {
  for (let at = 0; at < start.length; at++) if (bytes[at] !== start[at]) return false;
  return true;
}

export function classifyTokens(all: Token[]): Classified {
  const hasPrefix = all[0]?.key === "SET" && all[1]?.key === "STATEMENT" && all[2]?.key !== "=";
  const at = hasPrefix ? findKeys(all, ["FOR"], 0) : -1;
  return at < 0 ? classifyBare(all) : { ...classifyBare(all.slice(at + 1)), prefix: all.slice(2, at) };
}

function classifyBare(tokens: Token[]): Classified {
  const head = tokens[0]?.key;
  if (head === "CREATE" || head === "ALTER" || head === "DROP") return definition(tokens);
  if (head === "TRUNCATE" || head === "RENAME") {
    const cursor = new Cursor(tokens, 1);
    if (cursor.key() === "USER") return { effect: "ddl", tokens, object: "USER", targets: [] };
    cursor.skip("TABLE", "TABLES");
    cursor.takeCondition();
    return { effect: "ddl", tokens, object: "TABLE", targets: listedNames(cursor.rest()) };
  }
  return { effect: effectOf(tokens), tokens, targets: [] };
}

/** The name that each item of a comma-separated list starts with. */
export function listedNames(tokens: Token[]): ObjectName[] {
  return splitList(tokens).flatMap((item) => new Cursor(item).objectName() ?? []);
}

function effectOf(tokens: Token[]): Effect {
  const [head, second] = [tokens[0]?.key, tokens[1]?.key];
  const onTables = second === "TABLE" || second === "TABLES";
  switch (head) {
    case undefined:
      return "none";
    case "SET":
      return effectOfSet(tokens);
    case "BEGIN":
      return second === "NOT" || hasKeys(tokens, ";") ? "opaque" : "begin";
    case "START":
      return second === "TRANSACTION" ? "begin" : "opaque";
    case "ROLLBACK":
      return hasKeys(tokens, "TO") ? "session" : "rollback";
    case "WITH":
      return tokens.some(({ key, depth }) => depth === 0 && (key === "UPDATE" || key === "DELETE")) ? "write" : "query";
    case "ANALYZE":
      return onTables || second === "LOCAL" || second === "NO_WRITE_TO_BINLOG" ? "ddl" : "write";
    case "FLUSH":
      return hasKeys(tokens, "READ", "LOCK") || hasKeys(tokens, "FOR", "EXPORT") ? "lock" : "ddl";
    case "LOAD":
      return second === "INDEX" ? "ddl" : "write";
    case "LOCK":
    case "UNLOCK":
      return onTables ? (EFFECTS.get(head) as Effect) : "session";
    default:
      return EFFECTS.get(head) ?? "opaque";
  }
}

function effectOfSet(tokens: Token[]): Effect {
  if (tokens[1]?.key === "PASSWORD" || (tokens[1]?.key === "DEFAULT" && tokens[2]?.key === "ROLE")) return "ddl";
  const assignments = parseAssignments(tokens.slice(1));
  const computes = assignments.some(({ value }) => value.tokens.some(({ key }) => key === "(" || key === "FOR"));
  return computes && assignments.every(({ scope }) => scope === "user") ? "query" : "session";
}

function definition(tokens: Token[]): Classified {
  const cursor = new Cursor(tokens, 1);
  for (let before = -1; before !== cursor.at; ) {
    before = cursor.at;
    cursor.skip(...OBJECT_MODIFIERS);
    if (cursor.take("ALGORITHM", "=") || cursor.take("SQL", "SECURITY")) cursor.next();
    cursor.takeDefiner();
  }
  const temporary = hasKeys(tokens.slice(0, cursor.at), "TEMPORARY");
  const word = cursor.next()?.key ?? "";
  if (word === "PREPARE") return { effect: "session", tokens, targets: [] };
  const object = word === "SCHEMA" ? "DATABASE" : word === "TABLES" ? "TABLE" : word;
  const isConditional = cursor.takeCondition();
  if (object === "INDEX") cursor.at = findKeys(tokens, ["ON"], 0) + 1;
  const isList = tokens[0]?.key === "DROP" && object !== "INDEX";
  const targets = isList ? listedNames(cursor.rest()) : [cursor.objectName() ?? []].flat();
  // DDL on a temporary object does not commit, except for CREATE TEMPORARY SEQUENCE.
  const commits = !temporary || (object === "SEQUENCE" && tokens[0]?.key === "CREATE");
  return { effect: commits ? "ddl" : "query", tokens, object, temporary, isConditional, targets };
}

export function headOf({ tokens }: Classified): string {
  return tokens[0]?.key ?? "";
}

/** Whether the statement is, for example, `DROP` of a `TABLE`. */
export function is(statement: Classified, head: string, object: string): boolean {
  return statement.object === object && headOf(statement) === head;
}

/** ALTER TABLE, or an index statement that stands for one. */
export function changesTable(statement: Classified): boolean {
  return is(statement, "ALTER", "TABLE") || statement.object === "INDEX";
}

export function replacesObject({ tokens }: Classified): boolean {
  return tokens[1]?.key === "OR" && tokens[2]?.key === "REPLACE";
}

export function setsAutocommit({ tokens }: Classified): boolean {
  if (tokens[0]?.key !== "SET") return false;
  return parseAssignments(tokens.slice(1)).some(({ scope, name }) => scope === "session" && name === "autocommit");
}

/** Opaque statements that run others, or do nothing to a transaction. The rest administer the server, and commit. */
const MAY_KEEP_TRANSACTION = /^(CALL|EXECUTE|BEGIN|DECLARE|IF|CASE|LOOP|WHILE|REPEAT|FOR|KILL)$/;

/** Whether it ends an open transaction, or may. */
export function endsTransaction(statement: Classified): boolean {
  if (statement.effect === "opaque") return !MAY_KEEP_TRANSACTION.test(headOf(statement));
  return (
    ["ddl", "begin", "commit", "rollback", "lock", "unlock"].includes(statement.effect) || setsAutocommit(statement)
  );
}

/** OPTIMIZE, ANALYZE, CHECK and the like, which report a failure as a row and not as an error. */
export function isMaintenance(statement: Classified): boolean {
  return statement.effect === "ddl" && /^(OPTIMIZE|ANALYZE|CHECK|REPAIR|LOAD|CACHE)$/.test(headOf(statement));
}

/**
 * Whether the server means to do this DDL wholly or not at all. MySQL 8 does for nearly all of it; MariaDB, for one object
 * at a time. Neither always succeeds, so after an error the definitions are compared too.
 */
export function isAtomic(statement: Classified, { mode }: Sql): boolean {
  if (is(statement, "DROP", "DATABASE")) return false;
  if (mode.server?.hasAtomicDdl) return true;
  const { tokens } = statement;
  const head = headOf(statement);
  if (replacesObject(statement) && statement.object !== "VIEW") return false;
  if (head === "GRANT" || head === "REVOKE") {
    // Rights on columns are changed one column at a time, and those of several accounts one account at a time.
    const accounts = tokens.slice(tokens.findIndex(({ key }) => key === "TO" || key === "FROM"));
    return !hasKeys(accounts, ",") && !hasKeys(tokens, "(");
  }
  if (statement.object === "USER" || statement.object === "ROLE") return !hasKeys(tokens, ",");
  return head !== "DROP" || statement.targets.length <= 1;
}
