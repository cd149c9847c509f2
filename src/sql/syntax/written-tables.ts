/** Finds the tables that a statement writes rows to, and whether anything in it chooses among their rows. */
import { Kind } from "../splitting/scanner.ts";
import type { ObjectName } from "../text.ts";
import { findKeys, hasKeys, isName, splitAt, splitList, type Token, unquote } from "../tokens.ts";
import { Cursor } from "./cursor.ts";

export interface WrittenTable {
  table: ObjectName;
  event: "INSERT" | "UPDATE" | "DELETE";
  /** No WHERE, LIMIT or join condition spares a row. */
  isWhole: boolean;
  isJoined: boolean;
}

interface Source {
  /** Undefined for a subquery. */
  table: ObjectName | undefined;
  alias: string | undefined;
  isWhole: boolean;
}

const JOIN_WORDS = /^(,|JOIN|STRAIGHT_JOIN|INNER|CROSS|LEFT|RIGHT|OUTER|NATURAL)$/;

export function writtenTables(all: Token[]): WrittenTable[] {
  // MariaDB's ANALYZE runs the statement that follows it.
  const start = /^(WITH|ANALYZE)$/.test(all[0]?.key ?? "")
    ? all.findIndex(({ key, depth }) => depth === 0 && (key === "UPDATE" || key === "DELETE"))
    : 0;
  const tokens = start > 0 ? all.slice(start) : all;
  const head = tokens[0]?.key;
  if (head === "UPDATE" || head === "DELETE") return changedTables(tokens, head);
  if (head !== "INSERT" && head !== "REPLACE" && head !== "LOAD") return [];
  const cursor = new Cursor(tokens, head === "LOAD" ? findKeys(tokens, ["INTO", "TABLE"]) + 2 : 1);
  cursor.skip("LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO");
  const table = cursor.objectName();
  const events: WrittenTable["event"][] = ["INSERT"];
  if (tokens.slice(0, cursor.at).some(({ key }) => key === "REPLACE")) events.push("DELETE");
  if (hasKeys(tokens, "DUPLICATE", "KEY", "UPDATE")) events.push("UPDATE");
  return table ? events.map((event) => ({ table, event, isWhole: false, isJoined: false })) : [];
}

function changedTables(tokens: Token[], event: "UPDATE" | "DELETE"): WrittenTable[] {
  const cursor = new Cursor(tokens, 1);
  cursor.skip("LOW_PRIORITY", "QUICK", "IGNORE");
  if (event === "DELETE" && !cursor.take("HISTORY", "FROM")) cursor.take("FROM");
  const clauses = clausesOf(cursor.rest());
  const leading = clauses.get("") ?? [];
  const joined = clauses.get("FROM") ?? clauses.get("USING");
  const sources = sourcesOf(joined ?? leading);
  const where = clauses.get("WHERE");
  const takesAll = !clauses.has("LIMIT") && (!where || isAlwaysTrue(where));
  const names =
    event === "UPDATE"
      ? splitList(clauses.get("SET") ?? []).map(ownerOfAssigned)
      : splitList(joined ? leading : []).map((target) => target.findLast(isName));
  const isNamed = ({ alias }: Source) =>
    names.length === 0 || names.some((name) => !name || unquote(name).toLowerCase() === alias?.toLowerCase());
  return sources
    .filter(isNamed)
    .flatMap(({ table, isWhole }) =>
      table ? { table, event, isWhole: isWhole && takesAll, isJoined: sources.length > 1 } : [],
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

function sourcesOf(tokens: Token[]): Source[] {
  const sources: Source[] = [];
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

function factorOf(item: Token[]): Source[] {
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
