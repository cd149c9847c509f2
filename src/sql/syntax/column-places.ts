/** Tells `table.column` from `database.table`, which look alike, by the clause that they stand in. */
import type { Token } from "../tokens.ts";

/** `joined` awaits its ON; `condition` is that ON's expression, which a comma ends. */
type Clause = "expression" | "tables" | "joined" | "condition" | "other";

const BEFORE_OPERAND =
  /^([^\w.;)]|SELECT|DISTINCT(ROW)?|ALL|SQL_\w+|STRAIGHT_JOIN|IN|WHERE|HAVING|ON|BY|SET|UPDATE|AND|OR|XOR|NOT|CASE|WHEN|THEN|ELSE|BETWEEN|R?LIKE|REGEXP|INTERVAL|BINARY|DIV|MOD|FROM)$/;

/**
 * The offsets of the tokens that stand where only a column can, so that `a.b` there names no database.
 * Whatever is not surely such a place is left out.
 */
export function columnPlaces(tokens: Token[]): Set<number> {
  const places = new Set<number>();
  const outer: { clause: Clause; opener: string }[] = [];
  const keyAt = (at: number) => tokens[at]?.key ?? "";
  let clause: Clause = "other";
  for (const [at, { key, start, text }] of tokens.entries()) {
    // If this is a keyword after all, what follows is tables.
    if (key === "" && /^(FROM|JOIN)$/i.test(text)) clause = "other";
    const isExpression: boolean = clause === "expression" || clause === "condition";
    const before = keyAt(at - 1);
    if (isExpression && BEFORE_OPERAND.test(before) && !(keyAt(at + 1) === "." && keyAt(at + 3) === "("))
      places.add(start);
    if (key === "(") {
      outer.push({ clause, opener: before });
      // The argument of these functions is a sequence, so `a.b` in it does name a database.
      clause =
        (isExpression && !/^(NEXT|LAST|SET)VAL$/.test(before)) || before === "JSON_TABLE" ? "expression" : "other";
    } else if (key === ")") clause = outer.pop()?.clause ?? "other";
    else if (key !== "FROM" || !/^(EXTRACT|TRIM|SUBSTR(ING)?)$/.test(outer.at(-1)?.opener ?? ""))
      clause = clauseAfter(clause, key, before, keyAt(at - 2));
  }
  return places;
}

function clauseAfter(clause: Clause, key: string, before: string, earlier: string): Clause {
  switch (key) {
    case "SELECT":
    case "WHERE":
    case "HAVING":
      return "expression";
    case "BY":
      return (before === "GROUP" || before === "ORDER") && earlier !== "FOR" ? "expression" : clause;
    case "UPDATE":
      return before === "KEY" ? "expression" : before === "ON" ? "other" : "tables";
    case "SET":
      return clause === "other" ? clause : "expression";
    case "FROM":
      return "tables";
    case "JOIN":
      return "joined";
    case "STRAIGHT_JOIN":
      return before === "SELECT" || before === "DISTINCT" ? clause : "joined";
    case "INTO":
      return /^(INSERT|REPLACE|IGNORE)$/.test(before) ? "tables" : "other";
    case "ON":
      return clause === "joined" || clause === "condition" ? "condition" : "other";
    case ",":
      return clause === "condition" ? "tables" : clause;
    default:
      return /^(;|UNION|FOR|TABLES?|DELETE)$/.test(key) ? "other" : clause;
  }
}
