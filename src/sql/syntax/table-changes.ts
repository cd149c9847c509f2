/**
 * Reads CREATE TABLE, ALTER TABLE, CREATE INDEX and DROP INDEX as one kind of list: the changes that they make to a table.
 * A CREATE TABLE adds everything to an empty one.
 */
import { type Classified, is } from "../classify.ts";
import { findKeys, hasKeys, splitList, type Token, unquote } from "../tokens.ts";
import { afterTableName, alterClauses, changedColumn, columnOf, droppedColumn, tableElements } from "./alter.ts";
import { Cursor } from "./cursor.ts";

/** An index or a constraint. */
export interface Key {
  kind: "PRIMARY" | "UNIQUE" | "INDEX" | "FULLTEXT" | "SPATIAL" | "VECTOR" | "FOREIGN" | "CHECK";
  name: string | undefined;
  /** An empty name stands for an expression. */
  columns: string[];
  tokens: Token[];
}

/** The names of columns and keys are in lower case. `isPlaced` is FIRST or AFTER, and `isConditional` IF NOT EXISTS. */
export type Change =
  | { type: "add-column"; name: string; definition: Token[]; isPlaced: boolean; isConditional: boolean }
  | { type: "drop-column"; name: string }
  /** After RENAME COLUMN, the definition is empty. */
  | { type: "change-column"; from: string; name: string; definition: Token[]; isPlaced: boolean }
  | { type: "default"; name: string; hasDefault: boolean }
  | { type: "add-key"; key: Key; isConditional: boolean }
  /** `word` is what follows DROP, such as INDEX or CONSTRAINT. */
  | { type: "drop-key"; name: string; word: string }
  | { type: "rename-key"; from: string; name: string }
  | { type: "convert"; tokens: Token[] }
  /** `action` is the first word, such as ADD or REORGANIZE, or BY for a new partitioning, which has a `method`. */
  | { type: "partition"; action: string; method: string; tokens: Token[] }
  /** Table options, and any other clause. */
  | { type: "options"; tokens: Token[] };

const KEY_KINDS = ["PRIMARY", "UNIQUE", "INDEX", "FULLTEXT", "SPATIAL", "VECTOR", "FOREIGN", "CHECK"] as const;

export function tableChanges(statement: Classified): Change[] {
  if (is(statement, "CREATE", "INDEX")) return createdIndex(statement.tokens);
  if (is(statement, "DROP", "INDEX")) return readClause(statement.tokens);
  if (!is(statement, "CREATE", "TABLE"))
    return alterClauses(statement).flatMap(splitAtPartitioning).flatMap(readClause);
  const cursor = afterTableName(statement);
  cursor.parenthesized();
  const rest = cursor.rest();
  const selectAt = findKeys(rest, ["SELECT"], 0);
  return [
    ...tableElements(statement).flatMap((element) => added(element, false)),
    ...splitAtPartitioning(selectAt < 0 ? rest : rest.slice(0, selectAt)).flatMap(readClause),
  ];
}

/** The value of a table option such as ENGINE, in upper case. */
export function optionIn(tokens: Token[], name: string): string | undefined {
  const at = findKeys(tokens, [name], 0);
  const value = at < 0 ? undefined : tokens[at + (tokens[at + 1]?.key === "=" ? 2 : 1)];
  return value && unquote(value).toUpperCase();
}

/** No comma comes before these two. */
function splitAtPartitioning(clause: Token[]): Token[][] {
  const at = Math.max(findKeys(clause, ["PARTITION", "BY"], 0), findKeys(clause, ["REMOVE", "PARTITIONING"], 0));
  return at > 0 ? [clause.slice(0, at), clause.slice(at)] : [clause];
}

function readClause(clause: Token[]): Change[] {
  const cursor = new Cursor(clause);
  if (cursor.take("PARTITION", "BY")) {
    cursor.skip("LINEAR");
    return [{ type: "partition", action: "BY", method: cursor.key(), tokens: clause }];
  }
  const verb = cursor.next()?.key ?? "";
  if (cursor.key() === "PARTITION" || (verb === "REMOVE" && cursor.key() === "PARTITIONING"))
    return [{ type: "partition", action: verb, method: "", tokens: clause }];
  if (verb === "CONVERT" && cursor.take("TO")) return [{ type: "convert", tokens: cursor.rest() }];
  const changed = changedColumn(clause);
  if (changed) {
    const [from, name] = [changed.from.toLowerCase(), changed.name.toLowerCase()];
    return [{ type: "change-column", from, name, ...withoutPlace(changed.definition) }];
  }
  const dropped = droppedColumn(clause);
  if (dropped !== undefined) return [{ type: "drop-column", name: dropped.toLowerCase() }];
  if (hasKeys(clause.slice(1, 3), "SYSTEM", "VERSIONING")) return [{ type: "options", tokens: clause }];
  if (verb === "ADD") {
    cursor.take("COLUMN");
    const isConditional = hasKeys(clause, "IF", "NOT", "EXISTS");
    cursor.takeCondition();
    const list = cursor.parenthesized();
    return (list ? splitList(list) : [cursor.rest()]).flatMap((element) => added(element, isConditional));
  }
  if (verb === "DROP") {
    const word = cursor.next()?.key ?? "";
    cursor.take("KEY");
    cursor.takeCondition();
    return [{ type: "drop-key", word, name: word === "PRIMARY" ? "primary" : nameAt(cursor) }];
  }
  if (verb === "RENAME" && (cursor.take("INDEX") || cursor.take("KEY"))) {
    cursor.takeCondition();
    const from = nameAt(cursor);
    cursor.take("TO");
    return [{ type: "rename-key", from, name: nameAt(cursor) }];
  }
  if (verb === "ALTER") {
    cursor.take("COLUMN");
    cursor.takeCondition();
    const name = nameAt(cursor);
    if (cursor.take("DROP", "DEFAULT") || cursor.take("SET", "DEFAULT", "NULL"))
      return [{ type: "default", name, hasDefault: false }];
    if (cursor.take("SET", "DEFAULT")) return [{ type: "default", name, hasDefault: true }];
  }
  return verb === "RENAME" ? [] : [{ type: "options", tokens: clause }];
}

function added(element: Token[], isConditional: boolean): Change[] {
  const column = columnOf(element);
  if (column)
    return [{ type: "add-column", name: column.name.toLowerCase(), ...withoutPlace(column.definition), isConditional }];
  const cursor = new Cursor(element);
  const kindHere = () => KEY_KINDS.find((kind) => kind === cursor.key().replace(/^KEY$/, "INDEX"));
  let constraint: string | undefined;
  if (cursor.take("CONSTRAINT")) {
    cursor.takeCondition();
    if (!kindHere() || cursor.key() === "VECTOR") constraint = nameAt(cursor);
  }
  const kind = kindHere();
  if (!kind) return [];
  cursor.next();
  cursor.skip("KEY", "INDEX");
  cursor.takeCondition();
  const own = cursor.key() === "USING" ? undefined : cursor.name()?.toLowerCase();
  const name = kind === "FOREIGN" ? (constraint ?? own) : (own ?? constraint);
  const columns = kind === "CHECK" ? [] : keyColumns(cursor);
  return [{ type: "add-key", key: { kind, name, columns, tokens: element }, isConditional }];
}

/** The name after AFTER could be taken for an attribute, such as SERIAL. */
function withoutPlace(tokens: Token[]): { definition: Token[]; isPlaced: boolean } {
  const length = tokens.at(-2)?.key === "AFTER" ? 2 : tokens.at(-1)?.key === "FIRST" ? 1 : 0;
  return { definition: tokens.slice(0, tokens.length - length), isPlaced: length > 0 };
}

function createdIndex(tokens: Token[]): Change[] {
  const at = findKeys(tokens, ["INDEX"]);
  const cursor = new Cursor(tokens, at + 1);
  const isConditional = cursor.takeCondition();
  const kind = KEY_KINDS.find((word) => word === tokens[at - 1]?.key) ?? "INDEX";
  return [{ type: "add-key", key: { kind, name: nameAt(cursor), columns: keyColumns(cursor), tokens }, isConditional }];
}

function keyColumns(cursor: Cursor): string[] {
  while (cursor.peek() && cursor.key() !== "(") cursor.next();
  return splitList(cursor.parenthesized() ?? []).map((part) => nameAt(new Cursor(part)));
}

function nameAt(cursor: Cursor): string {
  return cursor.name()?.toLowerCase() ?? "";
}
