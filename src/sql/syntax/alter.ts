/** Reads the parts of CREATE TABLE, ALTER TABLE and RENAME TABLE: columns, clauses, new names and options. */
import { type Classified, is } from "../classify.ts";
import { Kind } from "../splitting/scanner.ts";
import type { ObjectName } from "../text.ts";
import { splitList, type Token } from "../tokens.ts";
import { Cursor } from "./cursor.ts";

export interface Column {
  name: string;
  /** The type and the attributes. */
  definition: Token[];
}

const NOT_COLUMNS = new Set(
  "CONSTRAINT PRIMARY UNIQUE KEY INDEX FOREIGN FULLTEXT SPATIAL CHECK PARTITION LIKE".split(" "),
);

/** The comma-separated changes of an ALTER TABLE; none for any other statement. */
export function alterClauses(statement: Classified): Token[][] {
  if (!is(statement, "ALTER", "TABLE")) return [];
  const cursor = afterTableName(statement);
  if (cursor.take("WAIT")) cursor.next();
  cursor.skip("NOWAIT");
  return splitList(cursor.rest());
}

/** Whether it is MariaDB's ALTER IGNORE TABLE, which cuts values and drops rows where it would otherwise fail. */
export function hasIgnore({ tokens }: Classified): boolean {
  return tokens[1]?.key === "IGNORE" || (tokens[1]?.key === "ONLINE" && tokens[2]?.key === "IGNORE");
}

/** The columns and keys between the parentheses of a CREATE TABLE. */
export function tableElements(statement: Classified): Token[][] {
  return is(statement, "CREATE", "TABLE") ? splitList(afterTableName(statement).parenthesized() ?? []) : [];
}

export function columnOf(element: Token[]): Column | undefined {
  const cursor = new Cursor(element);
  if (!startsWithColumn(cursor)) return undefined;
  const name = cursor.name();
  return name === undefined ? undefined : { name, definition: cursor.rest() };
}

export function addedColumns(clause: Token[]): Column[] {
  const cursor = afterVerb(clause, "ADD");
  if (!cursor) return [];
  const list = cursor.parenthesized();
  return (list ? splitList(list) : [cursor.rest()]).flatMap((element) => columnOf(element) ?? []);
}

export function droppedColumn(clause: Token[]): string | undefined {
  const cursor = afterVerb(clause, "DROP");
  return cursor && startsWithColumn(cursor) ? cursor.name() : undefined;
}

/** What MODIFY, CHANGE or RENAME COLUMN makes of a column. After RENAME, the definition is empty. */
export function changedColumn(clause: Token[]): (Column & { from: string }) | undefined {
  const head = clause[0]?.key;
  const cursor = afterVerb(clause, "MODIFY", "CHANGE", "RENAME");
  if (!cursor || (head === "RENAME" && clause[1]?.key !== "COLUMN")) return undefined;
  const from = cursor.name();
  cursor.skip("TO");
  const name = head === "MODIFY" ? from : cursor.name();
  return from === undefined || name === undefined ? undefined : { from, name, definition: cursor.rest() };
}

/** The pairs of a RENAME TABLE, or of an ALTER TABLE … RENAME. */
export function renamedTables(statement: Classified): { from: ObjectName; to: ObjectName }[] {
  const pair = (from: ObjectName | undefined, to: ObjectName | undefined) => (from && to ? [{ from, to }] : []);
  if (is(statement, "RENAME", "TABLE")) {
    return splitList(statement.tokens).flatMap((item, at) =>
      pair(statement.targets[at], new Cursor(item, item.findIndex(({ key }) => key === "TO") + 1).objectName()),
    );
  }
  return alterClauses(statement).flatMap((clause) => {
    const cursor = new Cursor(clause);
    if (!cursor.take("RENAME") || ["COLUMN", "INDEX", "KEY"].includes(cursor.key())) return [];
    cursor.skip("TO", "AS");
    return pair(statement.targets[0], cursor.objectName());
  });
}

interface DdlOption {
  value: string;
  tokens: Token[];
}

/** The `ALGORITHM=…` or `LOCK=…` that an ALTER TABLE or an index statement asks for. */
export function ddlOption(statement: Classified, name: "ALGORITHM" | "LOCK"): DdlOption | undefined {
  const { tokens } = statement;
  const isIndex = statement.object === "INDEX";
  if (!isIndex && !is(statement, "ALTER", "TABLE")) return undefined;
  const starts = isIndex ? tokens : alterClauses(statement).map((clause) => clause[0]);
  const start = starts.findLast((token) => token?.key === name && token.depth === 0);
  if (!start) return undefined;
  const at = tokens.indexOf(start);
  const option = tokens.slice(at, at + (tokens[at + 1]?.key === "=" ? 3 : 2));
  return { value: option.at(-1)?.key ?? "", tokens: option };
}

/** A cursor just after the table's name in CREATE TABLE or ALTER TABLE. */
export function afterTableName({ tokens }: Classified): Cursor {
  const cursor = new Cursor(tokens, tokens.findIndex(({ key }) => key === "TABLE") + 1);
  cursor.takeCondition();
  cursor.objectName();
  return cursor;
}

function afterVerb(clause: Token[], ...verbs: string[]): Cursor | undefined {
  if (!verbs.includes(clause[0]?.key ?? "")) return undefined;
  const cursor = new Cursor(clause, 1);
  cursor.take("COLUMN");
  cursor.takeCondition();
  return cursor;
}

function startsWithColumn(cursor: Cursor): boolean {
  if (cursor.peek()?.kind === Kind.QuotedName) return true;
  const phrase = `${cursor.key()} ${cursor.key(1)}`;
  return !NOT_COLUMNS.has(cursor.key()) && !["SYSTEM VERSIONING", "PERIOD FOR", "VECTOR INDEX"].includes(phrase);
}
