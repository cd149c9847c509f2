/** Reads the clauses of an ALTER TABLE, and the elements and options of a CREATE TABLE as clauses too. */
import { findKeys, hasKeys, splitList, type Token } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";
import { readColumn } from "./columns.ts";
import { readConstraint } from "./constraints.ts";
import type { ClauseBody, TableClause } from "./nodes.ts";
import { encodingIn, readOptions } from "./options.ts";
import { readPartitioning, readPartitionOperation } from "./partitions.ts";

const UNKNOWN: ClauseBody = { type: "unknown" };
const FIXED_PHRASES: [keys: string[], body: ClauseBody][] = [
  [["ADD", "SYSTEM", "VERSIONING"], { type: "add-versioning" }],
  [["DROP", "SYSTEM", "VERSIONING"], { type: "drop-versioning" }],
  [["REMOVE", "PARTITIONING"], { type: "remove-partitioning" }],
  [["ORDER", "BY"], { type: "order-by" }],
  [["FORCE"], { type: "force" }],
  [["ENABLE", "KEYS"], { type: "enable-keys" }],
  [["DISABLE", "KEYS"], { type: "disable-keys" }],
  [["DISCARD", "TABLESPACE"], { type: "discard-tablespace" }],
  [["IMPORT", "TABLESPACE"], { type: "import-tablespace" }],
];
/** What may follow a name in the list of an ORDER BY or of partitions. */
const AFTER_LISTED_NAME = /^(,|\.|ASC|DESC|INTO|TABLESPACE|QUICK|FAST|MEDIUM|EXTENDED|CHANGED|FOR|USE_FRM)$/;

export function clauseOf(body: ClauseBody, tokens: Token[]): TableClause {
  const isConditional = tokens.some(
    ({ key, depth }, at) => key === "IF" && depth === tokens[0]?.depth && tokens[at + 1]?.key !== "(",
  );
  return { ...body, span: new Span(tokens), isConditional };
}

export function readAlterClauses(tokens: Token[]): TableClause[] {
  const [list, partitioning] = splitAtPartitioning(tokens);
  return [...splitClauses(list), partitioning].flatMap(readClause);
}

/** What follows the elements of a CREATE TABLE. */
export function readCreateOptions(tokens: Token[]): TableClause[] {
  const [options, partitioning] = splitAtPartitioning(tokens);
  return [...optionClauses(options), ...readClause(partitioning)];
}

/** A column, an index, a constraint or a period. */
export function readElement(tokens: Token[]): ClauseBody {
  const period = takePeriod(new Cursor(tokens));
  if (period !== undefined) return { type: "add-period", name: period };
  const constraint = readConstraint(tokens);
  if (constraint || ["CONSTRAINT", "FOREIGN", "LIKE"].includes(tokens[0]?.key ?? "")) return constraint ?? UNKNOWN;
  const column = readColumn(tokens);
  return column ? { type: "add-column", column } : UNKNOWN;
}

/** These two come last, and no comma comes before them. */
function splitAtPartitioning(tokens: Token[]): [Token[], Token[]] {
  const removes = hasKeys(tokens.slice(-2), "REMOVE", "PARTITIONING");
  const at = removes ? tokens.length - 2 : findKeys(tokens, ["PARTITION", "BY"], 0);
  return at < 0 ? [tokens, []] : [tokens.slice(0, at), tokens.slice(at)];
}

/** Splits at the commas, but for those in `ORDER BY a, b` and `DROP PARTITION a, b`. */
function splitClauses(tokens: Token[]): Token[][] {
  const clauses: Token[][] = [[]];
  for (const [at, token] of tokens.entries()) {
    const clause = clauses.at(-1) as Token[];
    const goesOn = () =>
      (clause[0]?.key === "ORDER" || clause[1]?.key === "PARTITION") &&
      tokens[at + 1]?.key !== "FORCE" &&
      AFTER_LISTED_NAME.test(tokens[at + 2]?.key ?? ",");
    if (token.key === "," && token.depth === 0 && !goesOn()) clauses.push([]);
    else clause.push(token);
  }
  return clauses;
}

function readClause(tokens: Token[]): TableClause[] {
  if (tokens.length === 0) return [];
  const bodies = readBodies(tokens);
  return bodies ? [bodies].flat().map((body) => clauseOf(body, tokens)) : optionClauses(tokens);
}

function optionClauses(tokens: Token[]): TableClause[] {
  const options = readOptions(tokens);
  const versioningAt = findKeys(tokens, ["WITH", "SYSTEM", "VERSIONING"], 0);
  return [
    ...(options.length > 0 ? [clauseOf({ type: "options", options }, tokens)] : []),
    ...(versioningAt < 0 ? [] : [clauseOf({ type: "add-versioning" }, tokens.slice(versioningAt, versioningAt + 3))]),
  ];
}

/** Undefined for table options, which start with no verb. */
function readBodies(tokens: Token[]): ClauseBody | ClauseBody[] | undefined {
  const cursor = new Cursor(tokens);
  if (cursor.take("PARTITION", "BY")) return { type: "partition-by", partitioning: readPartitioning(tokens) };
  const known = FIXED_PHRASES.find(([keys]) => cursor.take(...keys))?.[1] ?? readPartitionOperation(tokens);
  if (known) return known;
  switch (cursor.next()?.key) {
    case "ADD":
      return readAdd(cursor);
    case "DROP":
      return readDrop(cursor);
    case "MODIFY":
    case "CHANGE":
      return readRedefinition(cursor);
    case "RENAME":
      return readRename(cursor);
    case "ALTER":
      return readAlter(cursor);
    case "CONVERT":
      return cursor.take("TO") ? { type: "convert", encoding: encodingIn(readOptions(cursor.rest())) } : UNKNOWN;
    default:
      return undefined;
  }
}

function readAdd(cursor: Cursor): ClauseBody[] {
  cursor.take("COLUMN");
  cursor.takeCondition();
  const list = cursor.parenthesized();
  return (list ? splitList(list) : [cursor.rest()]).map(readElement);
}

/** The cursor is after DROP. */
export function readDrop(cursor: Cursor): ClauseBody {
  if (cursor.take("PRIMARY", "KEY")) return { type: "drop-index", name: "PRIMARY", nameSpan: cursor.spanFrom(1) };
  const period = takePeriod(cursor);
  if (period !== undefined) return { type: "drop-period", name: period };
  const type =
    ((cursor.take("INDEX") || cursor.take("KEY")) && "drop-index") ||
    (cursor.take("FOREIGN", "KEY") && "drop-foreign-key") ||
    (cursor.take("CHECK") && "drop-check") ||
    (cursor.take("CONSTRAINT") && "drop-constraint") ||
    "drop-column";
  const name = takeName(cursor);
  if (name === undefined) return UNKNOWN;
  return type === "drop-column" ? { type, name } : { type, name, nameSpan: cursor.spanFrom(cursor.at - 1) };
}

function readRedefinition(cursor: Cursor): ClauseBody {
  const keepsName = cursor.key(-1) === "MODIFY";
  const from = takeName(cursor);
  const column = readColumn(cursor.tokens.slice(keepsName ? cursor.at - 1 : cursor.at));
  return from !== undefined && column ? { type: "change-column", from, column } : UNKNOWN;
}

function readRename(cursor: Cursor): ClauseBody {
  const isIndex = cursor.take("INDEX") || cursor.take("KEY");
  if (!isIndex && cursor.key() !== "COLUMN") {
    cursor.skip("TO", "AS", "=");
    const to = cursor.objectName();
    return to ? { type: "rename-table", to } : UNKNOWN;
  }
  const from = takeName(cursor);
  cursor.take("TO");
  const name = cursor.name();
  if (from === undefined || name === undefined) return UNKNOWN;
  return { type: isIndex ? "rename-index" : "rename-column", from, name };
}

function readAlter(cursor: Cursor): ClauseBody {
  const isIndex = cursor.take("INDEX") || cursor.take("KEY");
  const isCheck = cursor.take("CHECK") || cursor.take("CONSTRAINT");
  const name = takeName(cursor);
  if (name === undefined) return UNKNOWN;
  if (isIndex) return { type: "alter-index", name, isHidden: cursor.take("INVISIBLE") || cursor.take("IGNORED") };
  if (isCheck)
    return { type: "alter-check", name, nameSpan: cursor.spanFrom(cursor.at - 1), isEnforced: !cursor.take("NOT") };
  if (cursor.take("DROP", "DEFAULT")) return { type: "column-default", name, value: undefined };
  if (cursor.take("SET", "DEFAULT")) return { type: "column-default", name, value: new Span(cursor.rest()) };
  return {
    type: "alter-column",
    name,
    action: cursor
      .rest()
      .map(({ key }) => key)
      .join(" "),
  };
}

/** [COLUMN] [IF EXISTS] name. A column's name may have its table before it. */
function takeName(cursor: Cursor): string | undefined {
  cursor.take("COLUMN");
  cursor.takeCondition();
  let name = cursor.name();
  while (cursor.take(".")) name = cursor.name();
  return name;
}

/** PERIOD [IF [NOT] EXISTS] FOR name. Without FOR, `period` is the name of a column. */
function takePeriod(cursor: Cursor): string | undefined {
  if (cursor.key() !== "PERIOD" || !["FOR", "IF"].includes(cursor.key(1))) return undefined;
  cursor.next();
  cursor.takeCondition();
  cursor.take("FOR");
  return cursor.name();
}
