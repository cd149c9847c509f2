/** Finds the subqueries in some SQL, the tables that they read, and how they are tied to the outer row. */
import { Kind } from "../../splitting/scanner.ts";
import { isName, type Token, unquote } from "../../tokens.ts";
import { columnPlaces } from "../column-places.ts";
import { Cursor } from "../cursor.ts";
import { type Code, Span } from "../span.ts";

/** What is inside the parentheses of each outermost subquery. */
export function subqueriesOf({ tokens }: Code): Span[] {
  const subqueries: Span[] = [];
  for (const cursor = new Cursor(tokens); cursor.peek(); ) {
    const inner = /^(SELECT|WITH|TABLE)$/.test(cursor.key(1)) ? cursor.parenthesized() : undefined;
    if (inner) subqueries.push(new Span(inner));
    else cursor.next();
  }
  return subqueries;
}

/** All that is in no subquery. */
export function outsideSubqueries(code: Code): Span {
  const inside = new Set(subqueriesOf(code).flatMap(({ tokens }) => tokens));
  return new Span(code.tokens.filter((token) => !inside.has(token)));
}

/** Whether it has ROWNUM without parentheses, which is a function in Oracle syntax. */
export function hasBareRownum({ tokens }: Code): boolean {
  return tokens.some(({ key }) => key === "ROWNUM");
}

/** Whether the expression has a name that can only be a column's, so that its value may differ from row to row. */
export function namesColumn({ tokens }: Code): boolean {
  const noColumn = /^(\d.*|NULL|TRUE|FALSE|AS|(UN)?SIGNED|DIV|MOD|SELECT|(CURRENT_|UTC_|LOCAL)(DATE|TIME|TIMESTAMP))$/;
  return tokens.some(
    (token, at) => isName(token) && !noColumn.test(token.key || unquote(token)) && tokens[at + 1]?.key !== "(",
  );
}

interface TableSearch {
  /** The offset from which to look. */
  from?: number;
  /** The table's database, and the one that a bare name means. Without them, any table of that name counts. */
  databases?: { ofTable: string; home: string };
}

export function readsTable({ tokens }: Code, table: string, { from = 0, databases }: TableSearch = {}): boolean {
  const columns = columnPlaces(tokens);
  return tokens.some((token, at) => {
    if (token.start < from || !isName(token) || unquote(token).toLowerCase() !== table.toLowerCase()) return false;
    const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
    const database = qualifier ? unquote(qualifier) : databases?.home;
    if (databases && database?.toLowerCase() !== databases.ofTable.toLowerCase()) return false;
    let start = at;
    while (tokens[start - 1]?.key === ".") start -= 2;
    if (tokens[at + 1]?.key === "." || columns.has(tokens[start]?.start ?? -1)) return false;
    while (tokens[start - 1]?.key === "(") start--;
    return /^(FROM|,|.*JOIN|TABLE|OJ)$/.test(tokens[start - 1]?.key ?? "");
  });
}

/**
 * Whether the subquery reads only rows whose column `inner` equals the outer row's column `outer`. It knows the forms
 * `… WHERE c.inner = p.outer` and `outer IN (SELECT inner …)`. Both names are in lower case.
 */
export function isTiedToOuterRow(
  { tokens: query }: Span,
  { tokens: statement }: Code,
  inner: string,
  outer: string,
): boolean {
  const own = query.filter(({ depth }) => depth === query[0]?.depth);
  // Without qualifiers, so that `c.p_id` is one word.
  const wordsOf = (tokens: Token[]) =>
    tokens
      .filter(({ key }, at) => key !== "." && tokens[at + 1]?.key !== ".")
      .map((token) => (token.kind === Kind.QuotedName ? unquote(token) : token.text).toLowerCase());
  const words = wordsOf(own);
  if (words.includes("union")) return false;
  const text = ` ${words.join(" ")} `;
  const isCorrelated = [`${inner} = ${outer}`, `${outer} = ${inner}`].some((tie) =>
    [" where ", " and "].some((before) => text.includes(`${before}${tie} `)),
  );
  if (isCorrelated) return !words.some((word) => /^(or|xor|\|)$/.test(word));
  const before = wordsOf(statement.slice(0, statement.indexOf(query[0] as Token) - 1)).filter((word) => word !== "not");
  return (
    before.slice(-2).join(" ") === `${outer} in` &&
    text.replace(" distinct ", " ").startsWith(` select ${inner} from `) &&
    !words.includes("limit")
  );
}
