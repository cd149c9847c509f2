/** The nodes of the statements that are about the connection, and not about tables or rows. */
import { type Classified, listedNames } from "../../classify.ts";
import { Kind } from "../../splitting/scanner.ts";
import type { ObjectName } from "../../text.ts";
import { findKeys, hasKeys, splitList, type Token, unquote } from "../../tokens.ts";
import { type Code, Span } from "../span.ts";
import { type Assignment, parseAssignments, parseSet, type SetNode } from "./set.ts";

export interface UseNode {
  type: "use";
  database: string;
}

/** A PREPARE, EXECUTE or DEALLOCATE. `EXECUTE IMMEDIATE` has a source and no name. */
export interface DynamicSqlNode {
  type: "dynamic-sql";
  action: "prepare" | "execute" | "deallocate";
  /** In lower case. */
  name: string | undefined;
  /** The expression that gives the statement's text. */
  source: Span | undefined;
  /** The parameters of an EXECUTE. */
  using?: Span;
  /** The source starts with a string, so the file itself has the text. */
  isLiteral: boolean;
}

/** A DECLARE of variables. One of a cursor, a condition or a handler is not. */
export interface DeclareNode {
  type: "declare";
  /** In lower case. */
  names: string[];
  /** The DEFAULT, without which they are NULL. */
  value: Span | undefined;
}

/** LOCK TABLES, or a FLUSH TABLES that keeps a lock. */
export interface LockTablesNode {
  type: "lock-tables";
  isFlush: boolean;
  tables: ObjectName[];
  /** The byte after the word TABLES. */
  listAt: number;
}

/** A ROLLBACK TO is none, since its transaction goes on. */
export interface TransactionNode {
  type: "transaction";
  action: "begin" | "commit" | "rollback" | "savepoint";
  /** AND CHAIN: it opens the next transaction. */
  chains: boolean;
  /** RELEASE: it closes the connection. */
  releases: boolean;
}

export type SessionNode = SetNode | UseNode | DynamicSqlNode | DeclareNode | LockTablesNode | TransactionNode;

export function parseSession(statement: Classified): SessionNode | undefined {
  const { tokens, effect } = statement;
  const head = tokens[0]?.key;
  if (head === "SET") return parseSet(tokens);
  if (head === "DECLARE") return declarationIn(statement);
  if (effect === "lock") {
    const tables = listedNames(tokens.slice(2));
    return { type: "lock-tables", isFlush: head === "FLUSH", tables, listAt: tokens[1]?.end ?? 0 };
  }
  const action = head === "SAVEPOINT" ? "savepoint" : effect;
  if (action === "begin" || action === "commit" || action === "rollback" || action === "savepoint") {
    const releases = hasKeys(tokens, "RELEASE") && !hasKeys(tokens, "NO", "RELEASE");
    return { type: "transaction", action, chains: hasKeys(tokens, "AND", "CHAIN"), releases };
  }
  const database = databaseUsedBy(statement);
  return database === undefined ? dynamicSqlIn(statement) : { type: "use", database };
}

/** What a SET statement assigns; nothing for any other statement. */
export function assignmentsIn({ tokens }: Code): Assignment[] {
  return tokens[0]?.key === "SET" ? parseAssignments(tokens.slice(1)) : [];
}

/** The user variables that a SET statement assigns. */
export function variablesSetIn(statement: Code): string[] {
  return assignmentsIn(statement).flatMap(({ scope, name }) => (scope === "user" ? name : []));
}

/** What `SET STATEMENT … FOR` assigns for this statement alone. */
export function statementSettings({ prefix }: Classified): Assignment[] {
  return prefix ? parseAssignments(prefix) : [];
}

/** The database of a USE; undefined for any other statement. */
export function databaseUsedBy({ tokens: [head, name] }: Code): string | undefined {
  return head?.key === "USE" && name ? unquote(name) : undefined;
}

export function dynamicSqlIn({ tokens }: Code): DynamicSqlNode | undefined {
  const [head, second, third] = tokens;
  if (!second) return undefined;
  const node = (action: DynamicSqlNode["action"], name?: Token, source?: Token[]): DynamicSqlNode => ({
    type: "dynamic-sql",
    action,
    name: name && unquote(name).toLowerCase(),
    source: source && new Span(source),
    isLiteral: source?.[0]?.kind === Kind.String,
  });
  if (head?.key === "PREPARE") return node("prepare", second, tokens.slice(3));
  if ((head?.key === "DEALLOCATE" || head?.key === "DROP") && second.key === "PREPARE" && third)
    return node("deallocate", third);
  if (head?.key !== "EXECUTE") return undefined;
  const at = findKeys(tokens, ["USING"], 0);
  const using = at >= 0 && { using: new Span(tokens.slice(at + 1)) };
  if (second.key !== "IMMEDIATE" || !third || third.key === "USING") return { ...node("execute", second), ...using };
  return { ...node("execute", undefined, tokens.slice(2, at < 0 ? undefined : at)), ...using };
}

export function declarationIn({ tokens }: Code): DeclareNode | undefined {
  if (tokens[0]?.key !== "DECLARE" || findKeys(tokens, ["FOR"], 0) >= 0) return undefined;
  const at = findKeys(tokens, ["DEFAULT"], 0);
  const names = splitList(tokens.slice(1, at < 0 ? undefined : at)).map(([name]) =>
    unquote(name as Token).toLowerCase(),
  );
  return { type: "declare", names, value: at < 0 ? undefined : new Span(tokens.slice(at + 1)) };
}
