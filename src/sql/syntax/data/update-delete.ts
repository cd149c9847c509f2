/** Parses an UPDATE or a DELETE: its clauses, the tables that it changes, and whether anything chooses among their rows. */
import { Kind } from "../../splitting/scanner.ts";
import type { ObjectName } from "../../text.ts";
import { findKeys, hasKeys, isName, splitAt, splitList, type Token, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";

export interface UpdateOrDeleteNode {
  type: "update" | "delete";
  /** What stands before the verb: common table expressions, or MariaDB's ANALYZE, which runs the statement. */
  prefix: "WITH" | "ANALYZE" | undefined;
  ignoresErrors: boolean;
  /** The tables whose rows it changes. One that is only joined is not among them. */
  targets: ChangedTable[];
  /** Set for the single-table form, which has no join and no list of tables. */
  onlyTable: ObjectName | undefined;
  /** In lower case, without their tables. */
  assignedColumns: string[];
  /** Each of these clauses is given without its first keyword. */
  set: Span | undefined;
  where: Span | undefined;
  orderBy: Span | undefined;
  limit: Span | undefined;
  returning: Span | undefined;
  /** The offset just after the word WHERE, where a further condition can be put in. */
  afterWhere: number | undefined;
  /** MariaDB's FOR PORTION OF, which splits rows. */
  isForPortion: boolean;
}

export interface ChangedTable {
  table: ObjectName;
  /** No WHERE, LIMIT or join condition spares a row. */
  isWhole: boolean;
  isJoined: boolean;
}

interface JoinedTable {
  /** Undefined for a subquery. */
  table: ObjectName | undefined;
  alias: string | undefined;
  isWhole: boolean;
}

const JOIN_WORDS = /^(,|JOIN|STRAIGHT_JOIN|INNER|CROSS|LEFT|RIGHT|OUTER|NATURAL)$/;

/** The tokens start at the verb. */
export function parseUpdateOrDelete(tokens: Token[], prefix?: UpdateOrDeleteNode["prefix"]): UpdateOrDeleteNode {
  const type = tokens[0]?.key === "UPDATE" ? "update" : "delete";
  const cursor = new Cursor(tokens, 1);
  cursor.skip("LOW_PRIORITY", "QUICK", "IGNORE");
  const ignoresErrors = hasKeys(tokens.slice(0, cursor.at), "IGNORE");
  const isPlainForm = type === "update" || cursor.take("FROM");
  if (!isPlainForm) cursor.take("HISTORY", "FROM");
  const clauses = clausesOf(cursor.rest());
  const leading = clauses.get("") ?? [];
  const hasJoin =
    clauses.has("USING") || leading.some(({ key, depth }) => depth === 0 && /^(,|JOIN|STRAIGHT_JOIN)$/.test(key));
  const spanOf = (keyword: string) => (clauses.has(keyword) ? new Span(clauses.get(keyword) ?? []) : undefined);
  return {
    type,
    prefix,
    ignoresErrors,
    targets: changedTables(clauses, type),
    onlyTable: isPlainForm && !hasJoin ? cursor.objectName() : undefined,
    assignedColumns: splitList(clauses.get("SET") ?? []).flatMap((assignment) => {
      const column = assignment.slice(0, findKeys(assignment, ["="])).findLast(isName);
      return column ? [unquote(column).toLowerCase()] : [];
    }),
    set: spanOf("SET"),
    where: spanOf("WHERE"),
    orderBy: spanOf("ORDER"),
    limit: spanOf("LIMIT"),
    returning: spanOf("RETURNING"),
    afterWhere: tokens[findKeys(tokens, ["WHERE"], 0)]?.end,
    isForPortion: hasKeys(tokens, "FOR", "PORTION"),
  };
}

function changedTables(clauses: Map<string, Token[]>, type: UpdateOrDeleteNode["type"]): ChangedTable[] {
  const leading = clauses.get("") ?? [];
  const joined = clauses.get("FROM") ?? clauses.get("USING");
  const sources = sourcesOf(joined ?? leading);
  const where = clauses.get("WHERE");
  const takesAll = !clauses.has("LIMIT") && (!where || isAlwaysTrue(where));
  const names =
    type === "update"
      ? splitList(clauses.get("SET") ?? []).map(ownerOfAssigned)
      : splitList(joined ? leading : []).map((target) => target.findLast(isName));
  const isNamed = ({ alias }: JoinedTable) =>
    names.length === 0 || names.some((name) => !name || unquote(name).toLowerCase() === alias?.toLowerCase());
  return sources
    .filter(isNamed)
    .flatMap(({ table, isWhole }) =>
      table ? { table, isWhole: isWhole && takesAll, isJoined: sources.length > 1 } : [],
    );
}

/** By the word that starts each. What stands before the first is under "". */
function clausesOf(tokens: Token[]): Map<string, Token[]> {
  let current: Token[] = [];
  const clauses = new Map([["", current]]);
  for (const [at, token] of tokens.entries()) {
    const { key, depth } = token;
    const isClause =
      /^(FROM|SET|WHERE|ORDER|LIMIT|RETURNING)$/.test(key) || (key === "USING" && !hasKeys(current, "JOIN"));
    // The FROM of `FOR PORTION OF p FROM … TO …` names no table.
    if (depth > 0 || !isClause || clauses.has(key) || tokens[at - 3]?.key === "PORTION") current.push(token);
    else {
      current = [];
      clauses.set(key, current);
    }
  }
  return clauses;
}

/** The `t` of `t.c = …`. */
function ownerOfAssigned(assignment: Token[]): Token | undefined {
  const equals = findKeys(assignment, ["="]);
  return assignment[equals - 2]?.key === "." ? assignment[equals - 3] : undefined;
}

function sourcesOf(tokens: Token[]): JoinedTable[] {
  const sources: JoinedTable[] = [];
  const cursor = new Cursor(tokens);
  const depth = tokens[0]?.depth;
  // LEFT( and RIGHT( are functions.
  const atJoin = () =>
    cursor.peek()?.depth === depth &&
    JOIN_WORDS.test(cursor.key()) &&
    !(/^(LEFT|RIGHT)$/.test(cursor.key()) && cursor.key(1) === "(");
  while (cursor.peek()) {
    const words: string[] = [];
    while (atJoin()) words.push(cursor.next()?.key ?? "");
    const from = cursor.at;
    while (cursor.peek() && !atJoin()) cursor.next();
    const item = tokens.slice(from, cursor.at);
    const on = findKeys(item, ["ON"], depth);
    const chooses =
      on >= 0 ? !isAlwaysTrue(item.slice(on + 1)) : words.includes("NATURAL") || findKeys(item, ["USING"], depth) >= 0;
    const added = factorOf(item);
    // An outer join keeps every row of one side.
    if (chooses && !words.includes("LEFT")) for (const source of sources) source.isWhole = false;
    if (chooses && !words.includes("RIGHT")) for (const source of added) source.isWhole = false;
    sources.push(...added);
  }
  return sources;
}

function factorOf(item: Token[]): JoinedTable[] {
  const cursor = new Cursor(item);
  const inner = cursor.parenthesized();
  if (inner && !/^(SELECT|WITH|VALUES|TABLE)$/.test(inner.find(({ key }) => key !== "(")?.key ?? ""))
    return sourcesOf(inner);
  const table = inner ? undefined : cursor.objectName();
  if (cursor.take("PARTITION")) cursor.parenthesized();
  cursor.take("AS");
  const alias = /^(ON|USING|USE|FORCE|IGNORE|FOR)$/.test(cursor.key()) ? undefined : cursor.name();
  return [{ table, alias: alias ?? table?.name, isWhole: true }];
}

/** Knows the usual ways to write a condition that chooses nothing: `1`, `TRUE`, `1 = 1`, `id = id`, `2 > 1`. */
function isAlwaysTrue(tokens: Token[]): boolean {
  const [either, both] = [splitAt(tokens, "OR"), splitAt(tokens, "AND")];
  if (either.length > 1) return either.some(isAlwaysTrue);
  if (both.length > 1) return both.every(isAlwaysTrue);
  const cursor = new Cursor(tokens);
  const inner = cursor.parenthesized();
  if (inner) return !cursor.peek() && isAlwaysTrue(inner);
  const text = tokens.map((token) => (token.kind === Kind.String ? token.text : token.text.toLowerCase())).join("");
  const [, left, operator = "", right] = /^(\d+)(<>|!=|[<>]=?)(\d+)$/.exec(text) ?? [];
  const sign = ["<", "=", ">"][Math.sign(Number(left) - Number(right)) + 1];
  if (sign) return operator.replace("!=", "<>").includes(sign);
  return /^(0*[1-9]\d*|true|not(0|false)|([\w.`']+)(=|<=>)\3)$/.test(text);
}
