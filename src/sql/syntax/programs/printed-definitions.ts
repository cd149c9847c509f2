/** Reads the attributes of routines, events and sequences as SHOW CREATE prints them, and lays out the query of a view. */
import { Kind } from "../../splitting/scanner.ts";
import { applyEdits, type Edit, type Sql } from "../../text.ts";
import { findKeys, type Token, tokenize } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";

/** The text from one of these words up to the next. */
function clausesOf(sql: Sql, tokens: Token[], starts: RegExp): string[] {
  const places = [...tokens.keys()].filter((at) => at === 0 || starts.test(tokens[at]?.key ?? ""));
  return places.map((from, at) => new Span(tokens.slice(from, places[at + 1])).textIn(sql));
}

export function sequenceParts(sql: Sql) {
  const tokens = tokenize(sql);
  const engineAt = findKeys(tokens, ["ENGINE"]);
  return {
    clauses: clausesOf(
      sql,
      tokens.slice(3, engineAt < 0 ? undefined : engineAt),
      /^(START|MINVALUE|MAXVALUE|INCREMENT|(NO)?CACHE|(NO)?CYCLE)$/,
    ),
    tableOptions: engineAt < 0 ? "" : new Span(tokens.slice(engineAt)).textIn(sql),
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
export function routineParts(sql: Sql) {
  const tokens = tokenize(sql);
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

export function eventParts(sql: Sql) {
  const tokens = tokenize(sql);
  const bodyAt = findKeys(tokens, ["DO"]);
  const header = tokens.slice(0, bodyAt);
  const after = (key: string) => {
    const at = findKeys(header, [key]);
    return at < 0 ? undefined : header.slice(at + 1);
  };
  const dateAfter = (key: string) => after(key)?.[0]?.text.slice(1, -1);
  const upTo = (rest: Token[] | undefined, stop: RegExp) => rest && (clausesOf(sql, rest, stop)[0] ?? "");
  return {
    every: upTo(after("EVERY"), /^(STARTS|ENDS|ON)$/),
    starts: dateAfter("STARTS") ?? dateAfter("AT"),
    ends: dateAfter("ENDS"),
    isPreserved: findKeys(header, ["NOT", "PRESERVE"]) < 0,
    status: upTo(after("PRESERVE"), /^COMMENT$/) ?? "",
    comment: after("COMMENT")?.[0]?.text,
    body: new Span(tokens.slice(bodyAt + 1)).textIn(sql),
  };
}

const CLAUSE = /^(SELECT|FROM|WHERE|GROUP|HAVING|WINDOW|ORDER|LIMIT|UNION|EXCEPT|INTERSECT)$/;
const JOIN = /^(LEFT|RIGHT|JOIN|STRAIGHT_JOIN)$/;

/** The query with a line for each column, clause and join. */
export function laidOut(sql: Sql): string {
  const tokens = tokenize(sql);
  let clause = "";
  const breaks = tokens.flatMap(({ key, depth, start }, at): Edit | [] => {
    const before = tokens[at - 1];
    const startsClause = depth === 0 && CLAUSE.test(key);
    if (startsClause) clause = key;
    const startsColumn = depth === 0 && clause === "SELECT" && before?.key === ",";
    const isCall = key !== "JOIN" && tokens[at + 1]?.key === "(";
    const startsJoin = clause === "FROM" && JOIN.test(key) && !isCall && !JOIN.test(before?.key ?? "");
    if (!before || !(startsClause || startsColumn || startsJoin)) return [];
    // A comment may stand in the gap.
    if (sql.bytes.toString("utf8", before.end, start).trim() !== "") return [];
    return { start: before.end, end: start, text: startsClause ? "\n" : "\n  " };
  });
  return applyEdits(sql.bytes, breaks).toString();
}
